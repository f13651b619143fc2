"""The package works as users install it: outside the checkout, from a wheel or a git URL, and read-only."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAIN_JOB = """
import pp_facts as pf
plan = pf.allocate(pf.networks.case30_ieee(), devices="tcsc", max_devices=1, economics=None, flow_limit="apparent")
print(pf.__file__, plan.feasible, round(plan.objective, 2))
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "pp_facts", folder / "pp_facts", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(requirement, target):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target, requirement)
    assert (target / "pp_facts" / "py.typed").exists()
    assert list(target.glob("*/pp-facts*")) and list(target.glob("*.dist-info/licenses/LICENSE"))


def files_in(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_main_job_runs(target, **environment):
    environment = os.environ | {"PYTHONPATH": str(target), **environment}
    environment.pop("NUMBA_CACHE_DIR", None)
    printed = run(sys.executable, "-c", MAIN_JOB, cwd=target.parent, env=environment)
    assert printed.strip() == f"{target / 'pp_facts' / '__init__.py'} True 6786.59"


def test_from_a_wheel_into_a_folder_that_takes_no_cache(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", source)  # by way of the source archive
    target = tmp_path / "installed"
    install(next(source.glob("dist/*.whl")), target)
    # A file in the way stops even root from writing, which permissions would not.
    for package in list(target.rglob("__init__.py")):
        shutil.rmtree(package.with_name("__pycache__"), ignore_errors=True)
        package.with_name("__pycache__").touch()
    files = set(target.rglob("*"))
    assert_main_job_runs(target, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert set(target.rglob("*")) == files
    assert sys.platform != "linux" or list((tmp_path / "cache").rglob("*solve_states*"))


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
        run(*git, *command)
    target = tmp_path / "installed"
    install(f"git+{source.as_uri()}", target)
    # The wheel's test runs the main job. With the same files, it need not be compiled again.
    assert files_in(target / "pp_facts") == files_in(source / "pp_facts")
