"""Every file is written beside its target and then renamed."""

import errno
import resource
import signal
import tempfile

import pytest

import pp_facts as pf
from tests.planning.runs import SMALL
from tests.results.test_summary import plan_of


def test_the_home_folder_works_in_every_path_and_a_file_keeps_its_mode(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    plan = pf.allocate(pf.networks.case30_ieee(), checkpoint="~/run.json", **SMALL)
    (tmp_path / "plan.json").touch(0o640)
    plan.save("~/plan.json")
    plan.to_excel("~/plan.xlsx")
    assert pf.load_plan("~/plan.json").gain == plan.gain
    assert (tmp_path / "plan.json").stat().st_mode & 0o777 == 0o640
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plan.json", "plan.xlsx", "run.json"]


@pytest.mark.parametrize(("method", "options"), [("save", {}), ("to_excel", {}), ("to_html", {"brief": True})])
def test_a_full_disk_leaves_the_earlier_file_and_nothing_else(tmp_path, monkeypatch, method, options):
    """A limit on the size of files stands for the full disk."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    write, path = getattr(plan_of("cost"), method), tmp_path / "plan"
    write(path, **options)
    earlier = path.read_bytes()

    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) // 2, usual[1]))
    try:
        with pytest.raises(OSError) as raised:
            write(path, **options)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        signal.signal(signal.SIGXFSZ, handler)
    assert raised.value.errno == errno.EFBIG
    assert path.read_bytes() == earlier
    assert list(tmp_path.iterdir()) == [path]
