"""Taps, shunts, slack voltages and dclines in the OPF, against Ipopt and against trying every position."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.operation.refinement import RefinedState
from tests import equipment_nets as nets
from tests import reference_opf as reference
from tests.conftest import EXACT, assert_inputs_are, inputs, solved_native, voltage_gap


def continuous_optimum(net, controls):
    """The cost before any rounding."""
    problem = pf.Model(net, "apparent", controls=controls)._problem
    state = RefinedState(problem.data, 0, problem.solvers, problem.data.states)
    points = state.solve_continuously(problem.data.grid.controls, None)
    return points.outcome["cost"][0] + problem.data.cost_offset[0]


def cost_at(net, table, column, positions):
    fixed = copy.deepcopy(net)
    fixed[table][column] = positions
    return pf.Model(fixed).opf().cost


@pytest.mark.parametrize(
    ("name", "frozen", "published"), [("case30_ieee", 8208.52, 8186.56), ("case118_ieee__api", 249614.5, 243997.9)]
)
def test_free_taps_reach_ipopts_optimum_and_whole_steps_keep_its_gain(name, frozen, published):
    net = nets.with_free_taps(name)
    case = reference.read_case(reference.pglib(name))
    continuous = continuous_optimum(net, "taps")
    assert continuous == pytest.approx(reference.solve(case, ratios=nets.free_ratios(case, net)).cost, rel=1e-7)
    assert continuous == pytest.approx(published, rel=1e-6)

    before = inputs(net)
    pf.runopp(net, "apparent", controls=["taps"])
    assert_inputs_are(net, before)
    assert continuous <= net.res_cost <= continuous + 0.05 * (frozen - continuous)
    positions = net.res_trafo.tap_pos
    assert (positions == positions.round()).all() and positions.between(net.trafo.tap_min, net.trafo.tap_max).all()
    net.trafo["tap_pos"] = positions
    assert pf.Model(net, "apparent").opf().cost == pytest.approx(net.res_cost, rel=1e-7)


@pytest.mark.parametrize("name", ["case118_ieee__api", "case57_ieee__api"])
def test_continuous_shunts_reach_ipopts_optimum(name):
    net = pf.networks.from_matpower(reference.pglib(name))
    expected = reference.solve(reference.read_case(reference.pglib(name)), free_shunts=True).cost
    assert continuous_optimum(net, "shunts") == pytest.approx(expected, rel=1e-7)
    assert expected < pf.Model(net, "apparent").opf().cost * (1 - 1e-6)


@pytest.mark.parametrize(
    ("kind", "side"), [("tcsc", "hv"), ("tcpst", "hv"), ("tcpst", "lv"), ("upfc", "hv"), ("upfc", "lv"), ("sssc", "hv")]
)
def test_a_tap_and_a_device_share_a_branch(kind, side):
    net = nets.with_free_taps("case30_ieee")
    case = reference.read_case(reference.pglib("case30_ieee"))
    trafo = net.trafo.index[net.trafo.tap_max > 0][2]
    getattr(pf, f"create_{kind}")(net, trafo, "trafo", side=side)
    device = {"kind": kind, "branch": net.trafo.matpower_row[trafo], "side": "from" if side == "hv" else "to"}
    expected = reference.solve(case, [device], ratios=nets.free_ratios(case, net)).cost
    assert continuous_optimum(net, "taps") == pytest.approx(expected, rel=2e-7)

    solved = pf.evaluate(net, controls="taps").solved_net()
    assert solved.trafo.tap_pos[trafo] != 0
    assert voltage_gap(solved, solved_native(solved)) < 1e-6


TAPS = {
    "ratio": {"tap_changer_type": "Ratio", "tap_step_percent": 1.5},
    "ratio at lv": {"tap_changer_type": "Ratio", "tap_step_percent": 1.5, "tap_side": "lv"},
    "ratio at an angle": {"tap_changer_type": "Ratio", "tap_step_percent": 2, "tap_step_degree": 60},
    "ideal": {"tap_changer_type": "Ideal", "tap_step_degree": 1.5},
    "ideal in percent at lv": {"tap_changer_type": "Ideal", "tap_step_percent": 3, "tap_side": "lv"},
    "symmetrical": {"tap_changer_type": "Symmetrical", "tap_step_percent": 2, "tap_step_degree": 90},
    "symmetrical at lv": {
        "tap_changer_type": "Symmetrical",
        "tap_step_percent": 2,
        "tap_step_degree": 90,
        "tap_side": "lv",
    },
}
THREE_WINDINGS = list(itertools.product(("hv", "mv", "lv"), (False, True)))


def assert_takes_the_best_position(net, table):
    costs = pd.Series({position: cost_at(net, table, "tap_pos", position) for position in range(-4, 5)})
    result = pf.evaluate(net, controls="taps")
    assert result.feasible and costs.idxmin() != 0
    assert result.objective == pytest.approx(costs.min(), rel=1e-6)
    solved = result.solved_net()
    position = result.equipment().optimal[table, 0]
    assert solved[table].tap_pos[0] == solved[f"res_{table}"].tap_pos[0] == position
    assert costs[position] == pytest.approx(costs.min(), rel=1e-6)


@pytest.mark.parametrize("name", TAPS)
def test_each_type_of_tap_changer_takes_its_best_position(name):
    assert_takes_the_best_position(nets.with_transformer(**TAPS[name]), "trafo")


@pytest.mark.parametrize(("side", "at_star_point"), THREE_WINDINGS)
def test_so_does_each_of_a_three_winding_transformer(side, at_star_point):
    net = nets.with_three_windings(tap_side=side, tap_at_star_point=at_star_point)
    net.bus.loc[4, "min_vm_pu"] = 0.96
    net.load.loc[1, ["const_z_p_percent", "const_z_q_percent"]] = 100.0  # so that the third winding's tap matters
    assert_takes_the_best_position(net, "trafo3w")


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_so_does_a_tap_table(side):
    assert_takes_the_best_position(nets.add_tap_table(nets.with_transformer(tap_side=side), "trafo"), "trafo")
    assert_takes_the_best_position(nets.add_tap_table(nets.with_three_windings(tap_side=side), "trafo3w"), "trafo3w")


def test_transformers_that_share_a_tap_table_take_positions_of_their_own():
    net = nets.with_transformer()
    bus = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, "lv_bus"] = bus
    net.line.loc[0, "from_bus"] = bus
    result = pf.evaluate(nets.add_tap_table(net, "trafo"), controls="taps")
    solved = result.solved_net()
    assert result.feasible and solved.trafo.tap_pos.nunique() == 2
    again = copy.deepcopy(solved)
    pp.runpp(again, **EXACT)
    assert voltage_gap(solved, again) < 1e-6


def test_the_second_tap_changer_moves_where_the_first_cannot():
    second = {
        f"tap2_{name}": value for name, value in {"side": "hv", "neutral": 0, "min": -4, "max": 4, "pos": 0}.items()
    }
    net = nets.with_transformer(**second, tap2_changer_type="Ideal", tap2_step_degree=1.5)
    best = min(cost_at(net, "trafo", "tap2_pos", position) for position in range(-4, 5))
    assert pf.evaluate(net, controls="taps").objective == pytest.approx(best, rel=1e-6)
    net.trafo[["tap_changer_type", "tap_step_percent"]] = "Ratio", 1.0
    with pytest.warns(UserWarning, match=r"net.trafo rows 0 have two tap changers"):
        pf.evaluate(net, controls="taps")


@pytest.mark.parametrize("seed", range(6))
def test_rounding_finds_positions_inside_narrow_limits(seed):
    """Each feeder's losses want its voltage at the upper limit, and the nearest position is often above it."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    hv = pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, hv)
    for p_mw in rng.uniform(5, 25, 8):
        lv, far = pp.create_buses(net, 2, 20, min_vm_pu=[1.0, 0.8], max_vm_pu=1.03)
        pp.create_transformer(net, hv, lv, "40 MVA 110/20 kV", tap_changer_type="Ratio")
        pp.create_line_from_parameters(net, lv, far, 3, 0.2, 0.1, 0, 1)
        pp.create_load(net, far, p_mw, 0.4 * p_mw)
    result = pf.evaluate(net, "losses", controls="taps")
    assert result.feasible and not pf.evaluate(net, "losses").feasible
    solved = result.solved_net()
    solved.trafo["tap_pos"] -= 1
    pp.runpp(solved, **EXACT)
    assert (solved.res_bus.vm_pu[solved.trafo.lv_bus] > 1.03).all()


def shunt_net(**columns):
    net = nets.triangle()
    pp.create_load(net, 1, 20, 40)
    pp.create_shunt(net, 1, **{"q_mvar": -12, "p_mw": 0.05, "step": 0, "max_step": 6, "vn_kv": 115, **columns})
    return net


@pytest.mark.parametrize("by_table", [False, True])
def test_a_shunt_takes_its_best_step(by_table):
    net = shunt_net(step=1)
    if by_table:
        steps = {"step": range(7), "q_mvar": [0, -5, -15, -20, -38, -50, -80.0], "p_mw": 0.1 * np.arange(7)}
        net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 3, **steps})
        net.shunt[["step_dependency_table", "id_characteristic_table"]] = True, 3
    costs = pd.Series([cost_at(net, "shunt", "step", step) for step in range(7)])
    pf.runopp(net, controls="shunts")
    assert net.res_shunt.step[0] == costs.idxmin() != 1
    assert net.res_cost == pytest.approx(costs.min(), rel=1e-7)


def test_what_is_controllable_always_moves():
    for net, table in ((shunt_net(), "shunt"), (nets.with_transformer(**TAPS["ideal"]), "trafo")):
        asked = pf.evaluate(net, controls=["taps", "shunts"]).objective
        assert asked < pf.evaluate(net).objective - 0.1
        net[table]["controllable"] = True
        assert pf.evaluate(net).objective == pf.Model(net).opf().cost == pytest.approx(asked)


def test_what_cannot_move_is_named():
    net = nets.with_transformer(**TAPS["ratio"], tap_min=np.nan)
    pp.create_shunt(net, 1, q_mvar=0, p_mw=5)
    net.bus.loc[0, "max_vm_pu"] = 1.02
    with pytest.warns(UserWarning) as said:
        result = pf.evaluate(net, controls="all")
    text = " ".join(str(warning.message) for warning in said)
    assert all(f"net.{table} rows 0" in text for table in ("trafo", "shunt", "ext_grid"))
    assert result.objective == pytest.approx(pf.evaluate(net).objective)
    for wrong in ("tap", ["taps", 3], True):
        with pytest.raises(pf.InputError, match="controls takes"):
            pf.evaluate(net, controls=wrong)


@pytest.mark.parametrize("has_limits", [True, False])
def test_a_free_slack_voltage_is_as_a_controllable_one(has_limits):
    net = nets.triangle()
    net.ext_grid["controllable"] = True
    expected = pf.Model(net).opf().cost
    net.ext_grid["controllable"] = False
    if not has_limits:
        net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = np.nan
    result = pf.Model(net, controls="slack_voltage").opf()
    assert result.cost == pytest.approx(expected, rel=1e-7) and expected < pf.Model(net).opf().cost - 10
    assert result.equipment.optimal["ext_grid", 0] == pytest.approx(1.1)


@pytest.mark.parametrize(("loss_percent", "loss_mw"), [(1, 0), (3, 0.8), (0, 0.5)])
@pytest.mark.parametrize("p_mw", [20, -20])
def test_a_dcline_runs_the_better_way(loss_percent, loss_mw, p_mw):
    expected = pf.Model(nets.add_dcline(nets.triangle(), -20, loss_percent, loss_mw)).opf().cost
    net = nets.add_dcline(nets.triangle(), p_mw, loss_percent, loss_mw)
    pf.runopp(net, controls=["dclines"])
    assert net.res_cost == pytest.approx(expected, rel=1e-7)
    sent = net.res_dcline.p_to_mw[0]
    assert sent > 15 and -net.res_dcline.p_from_mw[0] == pytest.approx(sent * (1 - loss_percent / 100) - loss_mw)
    assert pf.evaluate(net, controls="dclines").solved_net().dcline.p_mw[0] == pytest.approx(-sent, rel=1e-5)


def test_min_p_mw_limits_the_flow_backwards():
    net = nets.add_dcline(nets.triangle(), 20, 2, 0.5, min_p_mw=-10)
    pf.runopp(net, controls="dclines")
    assert net.res_dcline.p_to_mw[0] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize("price", [0, -10])
@pytest.mark.parametrize("rules", [{}, {"loading_margin": 0.05}, {"contingencies": [("line", 1)]}])
def test_a_dcline_wastes_no_power_by_running_both_ways(price, rules):
    net = nets.add_dcline(nets.triangle(), 20, 5, 0.2)
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = price
    assert pf.evaluate(net, controls="dclines", **rules).feasible


def owning_net():
    net = nets.add_dcline(nets.with_transformer(**TAPS["ideal"], tap_min=-1, tap_max=1), 1, max_p_mw=5)
    pp.create_shunt(net, 1, q_mvar=10, max_step=2)
    return net


@pytest.mark.parametrize("objective", ["welfare", "losses", "loadability", pf.Transfer([0], [2]), lambda net: net.cost])
def test_each_objective_gains_and_passes_the_replay(objective):
    net = owning_net()
    net.gen["p_mw"] = 100.0
    frozen, moving = (pf.evaluate(net, objective, controls=controls) for controls in (None, "all"))
    assert moving.feasible and moving._states.objective.sign * (frozen.objective - moving.objective) > 1e-3


@pytest.mark.parametrize(
    "search",
    [
        {"method": "exhaustive"},
        {"method": "ga", "max_evaluations": 40},
        {"method": "mincut"},
        {"method": "sensitivity"},
        {"method": "hea", "evaluator": "pf", "max_evaluations": 60},
        {"method": "pso", "evaluator": "pf", "engine": "pandapower", "max_evaluations": 12},
        {"method": "exhaustive", "engine": "pandapower"},
        {"scenarios": pf.Scenarios.levels(load=[1.0, 0.9]), "contingencies": [("line", 2)], "loading_margin": 0.02},
    ],
    ids=str,
)
def test_each_method_plans_with_the_equipment_moving(search):
    net = owning_net()
    plan = pf.allocate(net, devices="tcsc", max_devices=1, controls="all", **search)
    study = {name: search[name] for name in ("scenarios", "contingencies", "loading_margin") if name in search}
    assert plan.feasible and plan.base_objective == pytest.approx(pf.evaluate(net, controls="all", **study).objective)
    assert plan.gain >= 0 and plan.free_gain == 0 and plan.residual_gain == pytest.approx(plan.gain, abs=1e-6)
    plan.apply(net)
    assert plan.after.objective == pytest.approx(pf.evaluate(net, controls="all", **study).objective, rel=1e-4)
