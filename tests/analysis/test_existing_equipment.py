"""A plan says what the equipment that the grid owns would do to its gain."""

import math

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.analysis import existing_equipment
from pp_facts.cli import main
from tests import equipment_nets as nets
from tests.conftest import bundled, change_settings


def gains_by_hand(net, plan, **study):
    built = pp.from_json_string(pp.to_json(net))
    plan.apply(built)
    without, with_plan = (pf.evaluate(one, controls="all", **study).objective for one in (net, built))
    charge = plan.objective - plan.after.objective
    return plan.base_objective - without, without - with_plan - charge


def test_a_phase_shifter_that_the_grid_owns_takes_over_the_gain(tmp_path):
    net = nets.with_shifter()
    plan = pf.allocate(net)
    assert (plan.free_gain, plan.residual_gain) == pytest.approx(gains_by_hand(net, plan), abs=0.5)
    assert plan.free_gain > 0.9 * plan.gain and plan.residual_gain < 0.2 * plan.gain
    plan.to_html(tmp_path / "report.html")
    for text in (str(plan), (tmp_path / "report.html").read_text()):
        assert "Existing equipment could give" in text and "trafo PST (tap 0 to -" in text
    assert pf.allocate(net, controls="all", max_devices=1).gain < 0.2 * plan.gain

    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert (loaded.free_gain, loaded.residual_gain) == (plan.free_gain, plan.residual_gain)


def test_the_report_works_out_what_a_hurried_search_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("pp_facts.analysis.appraisal.affordable_states", lambda *_: 0)
    plan = pf.allocate(nets.with_shifter(), devices="tcpst", max_devices=1)
    assert "not worked out" in str(plan)
    plan.to_html(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "Existing equipment could give" in text and "not worked out" not in text


def test_so_does_the_slacks_voltage_on_iceland():
    plan = pf.allocate(bundled("iceland"), devices="svc", max_devices=1)
    assert plan.residual_gain < 0.1 * plan.gain
    assert "ext_grid 0 (0.99 to" in plan.notes[0]


def test_so_does_a_dcline_that_could_reverse():
    plan = pf.allocate(nets.add_dcline(nets.triangle(), 20), max_devices=1)
    assert plan.residual_gain < 0 < plan.gain and "dcline 0 (20 to -" in plan.notes[0]


def test_nothing_is_said_where_it_takes_over_little():
    plan = pf.allocate(pf.networks.case30_ieee(), max_devices=1)
    assert 0 <= plan.free_gain < 0.1 * plan.gain and "controls" not in str(plan)
    net = nets.triangle()
    net.ext_grid["controllable"] = True
    plan = pf.allocate(net, max_devices=1)
    assert plan.free_gain == 0 and plan.residual_gain == pytest.approx(plan.gain)


@pytest.mark.parametrize("can_switch", [True, False])
def test_a_plan_is_needed_only_if_the_equipment_cannot_do_the_job(can_switch):
    net = nets.triangle()
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.03
    net.bus.loc[1, "min_vm_pu"] = 1.0
    net.gen[["min_q_mvar", "max_q_mvar"]] = 0.0, 1.0
    if can_switch:
        pp.create_shunt(net, 1, q_mvar=80, name="reactor")
    else:
        pp.create_load(net, 1, 0, 80)
    plan = pf.allocate(net, devices="svc", max_devices=1)
    assert plan.feasible and math.isnan(plan.gain) and math.isnan(plan.free_gain)
    assert ("needed" in str(plan)) == plan.contributions.needed.all() == (not can_switch)
    assert ("shunt reactor (step 1 to 0)" in plan.reason) == can_switch
    assert ("can do the job" in pf.allocate(net, max_devices=0).reason) == can_switch


@pytest.mark.parametrize("outages", [None, [("line", 5), ("line", 9)]])
def test_many_states_are_judged_by_a_sample(outages, monkeypatch):
    change_settings(monkeypatch, existing_equipment, states=(16, 16))
    net = nets.with_shifter()
    net.trafo.loc[net.trafo.name == "PST", ["tap_min", "tap_max"]] = -4, 4
    hours = pf.Scenarios({"load_scale": np.random.default_rng(0).uniform(0.6, 1.0, 60)})
    study = {"scenarios": hours, "contingencies": outages}
    plan = pf.allocate(net, devices=pf.Candidates("tcsc", [0, 1, 3]), max_devices=1, **study)
    assert "judged by" in plan.notes[0]
    assert (plan.free_gain, plan.residual_gain) == pytest.approx(gains_by_hand(net, plan, **study), abs=0.1 * plan.gain)


def test_a_transfer_counts_by_its_worst_outage():
    net = nets.with_transformer(tap_changer_type="Ideal", tap_step_degree=1.0)
    net.gen["p_mw"] = 100.0
    study = {"objective": pf.Transfer([0], [2]), "contingencies": [("line", 2)]}
    for arguments in (study, {"objective": study["objective"]}):
        plan = pf.allocate(net, devices="tcsc", max_devices=1, **arguments)
        moving = pf.evaluate(net, controls="all", **arguments)
        assert plan.free_gain == pytest.approx(moving.objective - plan.base_objective, abs=1e-3)


def test_the_command_line_takes_and_advises_controls(tmp_path, capsys):
    path = str(tmp_path / "net.json")
    pp.to_json(nets.with_shifter(), path)
    assert main(["allocate", path, "--devices", "tcsc"]) == 0
    assert "--controls all" in capsys.readouterr().out
    assert main(["allocate", path, "--devices", "tcsc", "--controls", "taps,shunts"]) == 0
    assert "could give" not in capsys.readouterr().out
    assert main(["allocate", path, "--controls", "tap"]) == 2
