"""The bundled RTS-GMLC, against the figures that its authors publish."""

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.cli import main
from pp_facts.networks._bundled import data_path
from tests.conftest import built_once
from tests.secure_nets import stock_flow

rts_gmlc = built_once(pf.networks.rts_gmlc)


def test_the_grid_is_the_published_one():
    net = rts_gmlc()
    assert (len(net.bus), len(net.line) + len(net.trafo), net.load.p_mw.sum()) == (73, 120, 8550)
    line = net.line.set_index("name").loc["A2"]  # 55 miles; 175 MVA, and 208 for a day
    assert line.length_km == pytest.approx(88.5, abs=0.1)
    assert line.max_i_ka * 138 * 3**0.5 * line.max_loading_percent_nminus1 / 100 == pytest.approx(208)
    assert line.x_ohm_per_km * line.length_km / 138**2 * 100 == pytest.approx(0.211)
    assert 0.8 < net.gen.co2_t_per_mwh[net.gen.name == "101_STEAM_3"].item() < 1.2
    assert stock_flow(net).res_bus.vm_pu.between(0.95, 1.051).all()
    files = [path for path in data_path("").iterdir() if path.name.startswith("rts_gmlc")]
    assert sum(len(path.read_bytes()) for path in files) < 1.5e6
    assert any("NOTICE" in path.name for path in files)


def test_its_year_runs_at_every_level_of_load():
    net = rts_gmlc()
    study = pf.networks.rts_gmlc_study(net)
    year = study["scenarios"]
    load_mw = year.resolve(net)["load", "p_mw"].sum(axis=1)
    assert len(year) == 8784
    assert load_mw.max() == pytest.approx(8191.8, abs=0.1)

    extremes = year.subset([int(load_mw.argmin()), int(load_mw.argmax())])
    assert not pf.evaluate(net, scenarios=extremes).feasible
    options = {name: study[name] for name in ("contingencies", "commitment")}
    secured = pf.evaluate(net, scenarios=extremes.subset([0]), **options)
    assert len(secured._states.problem.outages) == 120
    assert secured._solution.feasible.all() and secured.security_cost > 0


def test_the_command_line_runs_its_year(monkeypatch):
    calls = []

    def note(net, **arguments):
        calls.append(arguments)
        raise pf.InputError("enough")

    monkeypatch.setattr("pp_facts.cli.allocate", note)
    for options in ([], ["--security", "preventive"], ["--snapshot"]):
        main(["allocate", "rts_gmlc", *options])
    year, secured, snapshot = calls
    assert (len(year["scenarios"]), year["commitment"], year["contingencies"]) == (8784, "relaxed", None)
    assert np.ptp([row[2] for row in secured["contingencies"].outages]) > 0.5
    assert snapshot["scenarios"] is None


def test_wide_shifters_leave_no_hour_infeasible_that_runs_without_them():
    """In two hours the solver first ends at collapsed voltages."""
    net = pf.networks.rts_gmlc()
    for name, radians in (("C26", 0.38771201015265294), ("C28", 0.19977779235284143)):
        line = net.line.index[net.line.name == name][0]
        pf.create_tcpst(net, line, min_shift_degree=-np.degrees(radians), max_shift_degree=np.degrees(radians))
    assert pf.evaluate(
        net, scenarios=pf.networks.rts_gmlc_study(net)["scenarios"], commitment="relaxed"
    ).states.feasible.all()
