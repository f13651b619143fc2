"""Loads that depend on the voltage, against Ipopt and against pandapower's power flow."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.planning.genomes.dispatch import DispatchGenes
from tests import equipment_nets as nets
from tests import reference_opf as reference
from tests.conftest import EXACT, add_demand, add_unit, voltage_gap

COLUMNS = ["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]
SLOWLY = EXACT | {"max_iteration": 200}


def case30(shares=(20, 50, 10, 80)):
    net = pf.networks.case30_ieee()
    net.load[COLUMNS] = shares
    return net


def mixed(seed):
    """Loads of different kinds beside each other, and beside an sgen, a motor, a gen and the slack."""
    rng = np.random.default_rng(seed)
    net = nets.triangle()
    pp.create_loads(net, [0, 1, 1], rng.uniform(5, 20, 3), rng.uniform(0, 10, 3))
    net.load[COLUMNS] = rng.uniform(0, 50, (4, 4))
    add_demand(net, "motor", 1, 4)
    add_demand(net, "ward", 2, 4)
    net.sgen.loc[add_unit(net, "sgen", 1, 15, 5), "p_mw"] = 3.0
    return net


def test_the_optimum_is_ipopts_also_when_load_is_shed():
    case = reference.read_case(reference.pglib("case30_ieee"))
    shares = {"dependence": (0.2, 0.5, 0.1, 0.8)}
    normal = reference.solve(case, **shares)
    outages = pf.Contingencies([("line", 0)], up_price=3, down_price=2, shedding_price=500)
    result = pf.evaluate(case30(), contingencies=outages, flow_limit="apparent")
    prices = {"pg_mw": normal.pg_mw, "up": 3, "down": 2, "shed": 500}
    after = reference.solve(case, branches_out=[0], reschedule=prices, **shares)
    assert result.feasible and after.shed_mw > 1
    assert result.states.value.tolist() == pytest.approx([normal.cost, after.cost], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_equals_pandapower(seed):
    net = mixed(seed)
    rng = np.random.default_rng(seed)
    columns = {"load_p_mw": rng.uniform(5, 40, (3, 4)), "sgen_q_mvar": rng.uniform(-5, 5, (3, 1))}
    columns["gen_p_mw"] = rng.uniform(0, 50, (3, 1))
    flows = pf.Model(net).power_flows(**columns)
    for member in range(3):
        for name, values in columns.items():
            table, column = name.split("_", 1)
            net[table][column] = values[member]
        pp.runpp(net, **SLOWLY)
        np.testing.assert_allclose(flows.vm_pu[member], net.res_bus.vm_pu, atol=1e-8)
        np.testing.assert_allclose(flows.va_degree[member], net.res_bus.va_degree, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::pp_facts.studies.findings.NetWarning")
def test_every_study_is_reproduced_by_stock_pandapower(seed):
    net = mixed(seed)
    net.gen["p_mw"] = 120.0
    studies = [
        {"contingencies": "n-1"},
        {"objective": "losses", "loading_margin": 0.1},
        {"objective": "loadability"},
        {"objective": pf.Transfer([0], [1], minus_losses=True)},
    ]
    for study in studies:
        result = pf.evaluate(net, **study)
        assert result.feasible, result.message
        solved = result.solved_net(len(result.states) - 1)
        again = copy.deepcopy(solved)
        pp.runpp(again, **SLOWLY)
        assert voltage_gap(solved, again) < 1e-6
        assert result.states.losses_mw.iloc[-1] == pytest.approx(again.res_line.pl_mw.sum(), abs=1e-4)


def test_the_losses_are_minimised_and_not_the_demand():
    net = case30()
    pf.create_bid(net, "load", 3, linear=50)
    result = pf.evaluate(net, "losses")
    solved = result.solved_net()
    assert result.objective == pytest.approx(solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum(), abs=1e-5)


def test_prices_without_congestion_are_energy_and_losses():
    net = mixed(0)
    net.line["max_loading_percent"] = np.nan
    net.bus["min_vm_pu"] = 0.5
    net.gen[["min_q_mvar", "max_q_mvar"]] = 0.0
    with pytest.warns(UserWarning):
        prices = pf.evaluate(net).prices()
    assert prices.congestion.abs().max() < 1e-5 < prices.loss.abs().max()


def test_a_new_plant_beside_them_passes_the_replay():
    assert pf.allocate(case30(), "losses", devices="pv", max_devices=1, economics=None).gain > 0


def test_power_flows_score_the_opfs_solution_as_it_does():
    net = case30()
    pf.create_bid(net, "load", 3, linear=50)
    states = pf.evaluate(net, "losses")._states
    genes = DispatchGenes(states)
    points, costs = genes.solve(genes.start[None], states.grid.controls[None, None])
    assert costs[0] == pytest.approx(states.base.cost, rel=1e-7) and points.outcome["violation"] < 1e-12


def test_the_findings_say_what_pandapower_does_with_them():
    found = pf.check(mixed(0))
    shared = found[found.finding.str.contains("another way")]
    assert dict(zip(shared.table, shared.rows, strict=True)) == {"load": [2, 3], "motor": [0], "sgen": [0], "ward": [0]}
    assert pf.check(case30()).query("severity != 'note'").empty


def test_the_nets_option_switches_it_off():
    net = case30()
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    assert pf.evaluate(net).objective == pytest.approx(pf.evaluate(case30((0, 0, 0, 0))).objective)


def test_bad_shares_and_a_continuation_are_refused():
    with pytest.raises(pf.InputError, match=r"net.load rows 0, .* over 100 %"):
        pf.runopp(case30((60, 50, 0, 0)))
    with pytest.raises(pf.InputError, match=r"net.load rows 0, .* continuation"):
        pf.continuation(case30())
