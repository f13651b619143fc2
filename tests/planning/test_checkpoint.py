"""A run resumes from its own checkpoint, of any format, and from no other."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests.conftest import add_unit, chain
from tests.planning.runs import SAMPLES, SMALL, count_scores, same


@pytest.fixture
def net():
    return pf.networks.case30_ieee()


KILLED = """
import os, signal, sys, pp_facts as pf
from pp_facts.planning.checkpoint import Checkpoint
put, stored = Checkpoint.put, []
def put_and_die(self, stage, entries):
    stored.extend(entries)
    if len(stored) > 150:
        os.kill(os.getpid(), signal.SIGKILL)
    put(self, stage, entries)
    self.save()
Checkpoint.put = put_and_die
net = pf.networks.case30_ieee()
pf.allocate(net, method=sys.argv[2], evaluator=sys.argv[3], max_evaluations=400, checkpoint=sys.argv[1])
"""


@pytest.mark.parametrize(("method", "evaluator"), [("auto", "opf"), ("ga", "rating"), ("hea", "pf")])
def test_killed_run_resumes_to_the_same_answer(net, tmp_path, method, evaluator):
    path = tmp_path / "run.json"
    assert subprocess.run([sys.executable, "-c", KILLED, path, method, evaluator]).returncode == -signal.SIGKILL
    saved = sum(map(len, json.loads(path.read_text())["scores"].values()))
    assert 0 < saved <= 150
    arguments = {"method": method, "evaluator": evaluator, "max_evaluations": 400}
    assert same(pf.allocate(net, checkpoint=path, **arguments), pf.allocate(net, **arguments))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_checkpoint_of_each_version_is_used(net, tmp_path, monkeypatch, version):
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / f"checkpoint_v{version}.json").read_bytes())
    counter = count_scores(monkeypatch)
    plan = pf.allocate(net, checkpoint=path, **SMALL)
    assert next(counter) == 1
    assert plan.evaluations == 6
    assert plan.objective == pytest.approx(pf.allocate(net, **SMALL).objective)


def test_checkpoint_of_version_1_that_a_correction_has_outdated_says_so_and_scores_again(net, tmp_path):
    """It was written when both slacks held their angle."""
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / "checkpoint_v1_two_slacks.json").read_bytes())
    with pytest.raises(pf.InputError, match="another net"):
        pf.allocate(net, checkpoint=path, **SMALL)
    net.gen.loc[0, "slack"] = True
    with pytest.warns(UserWarning, match="outdated"):
        plan = pf.allocate(net, checkpoint=path, **SMALL)
    assert same(plan, pf.allocate(net, **SMALL))


@pytest.mark.parametrize("version", [2, 4])
def test_checkpoint_of_the_same_net_and_another_model_is_outdated(net, tmp_path, monkeypatch, version):
    path = tmp_path / "run.json"
    data = json.loads((SAMPLES / f"checkpoint_v{version}.json").read_text())
    (data if version == 4 else data["identity"])["model"] = "another"
    path.write_text(json.dumps(data))
    counter = count_scores(monkeypatch)
    with pytest.warns(UserWarning, match="outdated"):
        pf.allocate(net, checkpoint=path, **SMALL)
    assert next(counter) > 6


def test_scores_on_the_samples_of_an_older_format_are_not_used(net, tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    data = json.loads((SAMPLES / "checkpoint_v3.json").read_text())
    data["scores"]["sample 1"] = data["scores"]["all states"]
    path.write_text(json.dumps(data))
    counter = count_scores(monkeypatch)
    with pytest.warns(UserWarning, match="outdated"):
        pf.allocate(net, checkpoint=path, **SMALL)
    assert next(counter) == 1  # those on all states still hold
    assert "sample 1" not in json.loads(path.read_text())["scores"]


def two_routes(first_km):
    """Two lines of the same impedance, of which the shorter is the cheaper to reinforce."""
    net = chain(1)
    for bus, km in zip(pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1), (first_km, 30), strict=True):
        pp.create_line_from_parameters(net, 0, bus, km, 1 / km, 8 / km, 0, 0.4, max_loading_percent=100)
        pp.create_load(net, bus, 120, 10)
        add_unit(net, "gen", bus, 150, 60)
    return net


def test_a_change_to_the_net_that_no_opf_sees_is_scored_again(tmp_path):
    prices = pf.Economics(prices={"reconductor": pf.PriceCurve(per_km=300_000)})
    search = {"devices": "reconductor", "max_devices": 1, "economics": prices, "checkpoint": tmp_path / "run.json"}
    assert pf.allocate(two_routes(20), **search).devices.element.tolist() == [0]
    with pytest.warns(UserWarning, match="outdated"):
        plan = pf.allocate(two_routes(60), **search)
    assert plan.devices.element.tolist() == [1]
    assert plan.investment == pytest.approx(30 * 300_000)


def test_a_price_function_counts_by_its_values(net, tmp_path, monkeypatch):
    def plan_at(per_mvar):
        prices = pf.Economics(prices={"tcsc": lambda mvar: per_mvar * mvar})
        return pf.allocate(net, checkpoint=tmp_path / "run.json", **SMALL | {"economics": prices})

    first = plan_at(150_000)
    with pytest.raises(pf.InputError, match="another study"):
        plan_at(150_001)
    counter = count_scores(monkeypatch)
    assert same(plan_at(150_000), first)
    assert next(counter) == 1


def test_so_does_an_objective_function(net, tmp_path):
    def plan_for(bus, **more):
        return pf.allocate(net, lambda state: state.vm_pu[bus], **SMALL, **more)

    plan_for(5, checkpoint=tmp_path / "run.json")
    with pytest.warns(UserWarning, match="outdated"):
        assert same(plan_for(29, checkpoint=tmp_path / "run.json"), plan_for(29))


def test_the_type_of_a_number_plays_no_part(net, tmp_path, recwarn):
    def plan_with(number):
        economics = pf.Economics(lifetime_years=number(20))
        devices = pf.Candidates("tcsc", [0, 1], max_count=number(1))
        options = {"budget": number(2_000_000), "shedding_price": number(1000), "checkpoint": tmp_path / "run.json"}
        return pf.allocate(net, devices=devices, economics=economics, **options)

    first = plan_with(np.int64)
    assert same(plan_with(int), first)
    assert same(plan_with(float), first)
    assert not [warning for warning in recwarn if "outdated" in str(warning.message)]


@pytest.mark.parametrize("row", [[1.0], "text", None, [1, 2, 3, "four", [], []]])
def test_a_damaged_score_is_refused_with_the_remedy(net, tmp_path, row):
    path = tmp_path / "run.json"
    data = json.loads((SAMPLES / "checkpoint_v4.json").read_text())
    data["scores"]["all states"]["0"] = row
    path.write_text(json.dumps(data))
    with pytest.raises(pf.InputError, match=r"damaged.*delete it"):
        pf.allocate(net, checkpoint=path, **SMALL)


@pytest.mark.parametrize(
    ("change", "part"),
    [({"max_devices": 1}, "study"), ({"flow_limit": "apparent"}, "study"), ({"method": "ga"}, "search"), ({}, "net")],
)
@pytest.mark.parametrize("version", [3, 4])
def test_checkpoint_of_another_run_is_refused_and_kept(net, tmp_path, change, part, version):
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / f"checkpoint_v{version}.json").read_bytes())
    before = path.read_bytes()
    net.load.loc[0, "p_mw"] += 0.01 * (part == "net")
    with pytest.raises(pf.InputError, match=f"another {part}"):
        pf.allocate(net, checkpoint=path, **SMALL | change)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "content", [b"", b"my notes", b"[1]", b'{"format": "pp_facts checkpoint", "version": 2}', b"\x80\x04pickle"]
)
def test_other_files_are_not_taken_for_checkpoints(net, tmp_path, content):
    path = tmp_path / "run.json"
    path.write_bytes(content)
    with pytest.raises(pf.InputError, match=r"no pp_facts checkpoint|newer"):
        pf.allocate(net, checkpoint=path, **SMALL)
    assert path.read_bytes() == content


def test_failed_write_warns_and_leaves_the_old_checkpoint(net, tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    pf.allocate(net, checkpoint=path, **SMALL)
    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.warns(UserWarning, match="cannot be written.*disk full") as said:
        assert pf.allocate(net, checkpoint=path, **SMALL).gain > 0
    assert len(said) == 1
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_checkpoint_from_before_recent_prices_were_corrected_says_so_and_scores_again(net, tmp_path):
    path = tmp_path / "run.json"
    path.write_bytes((SAMPLES / "checkpoint_v3_recent_prices.json").read_bytes())
    search = {"devices": pf.Candidates("tcpst", [0, 1, 3]), "max_devices": 1}
    with pytest.raises(pf.InputError, match="another study"):
        pf.allocate(net, checkpoint=path, economics=pf.Economics.recent(), **search)
    search["economics"] = pf.Economics.recent(prices={"tcpst": {"fixed": 1e6}})
    with pytest.warns(UserWarning, match="outdated"):
        plan = pf.allocate(net, checkpoint=path, **search)
    assert same(plan, pf.allocate(net, **search))
