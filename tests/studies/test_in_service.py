"""Scenarios that take elements in and out of service. Each state must cost what a net in that state does."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.studies import chunks
from tests.conftest import built_once, change_settings
from tests.secure_nets import preventive, triangle

pytestmark = pytest.mark.filterwarnings("ignore::pp_facts.studies.findings.NetWarning")


@built_once
def mixed_net():
    """A ring with a chord, a unit behind a transformer, and one of most things that can be switched."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 9, [110] * 6 + [20, 20, 10], min_vm_pu=0.9, max_vm_pu=1.1)
    limits = {"min_q_mvar": -90, "max_q_mvar": 90, "controllable": True}
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=0, max_p_mw=400, min_q_mvar=-300, max_q_mvar=300)
    pp.create_gen(net, 3, 40, 1.02, min_p_mw=5, max_p_mw=170, **limits)
    pp.create_gen(net, 6, 20, 1.02, min_p_mw=10, max_p_mw=50, **limits)
    pp.create_gen(net, 4, 10, 1.02, min_p_mw=0, max_p_mw=120, in_service=False, **limits)
    pp.create_loads(net, [1, 2, 3, 4, 7], [30, 45, 40, 35, 8], [6, 9, 8, 7, 2])
    pp.create_sgen(net, 5, 15.0)
    pp.create_storage(net, 2, 4.0, 20.0)
    pp.create_shunt(net, 2, -4.0, step=2, max_step=3)
    for a, b in ((0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 4), (0, 2)):
        pp.create_line_from_parameters(net, a, b, 20, 0.06, 0.4, 9, 0.45, max_loading_percent=100)
    net.line["max_loading_percent_nminus1"] = 120.0
    net.line.loc[5, "parallel"] = 2
    net.line.loc[7, "in_service"] = False
    pp.create_transformer_from_parameters(net, 5, 6, 63, 110, 20, 0.3, 12, 20, 0.05, 150, max_loading_percent=100)
    for _ in range(2):
        pp.create_transformer3w(net, 2, 7, 8, "63/25/38 MVA 110/20/10 kV", max_loading_percent=100)
    pp.create_impedance(net, 0, 3, 0.02, 0.25, 100)
    ends = {f"{bound}_q_{end}_mvar": q for bound, q in (("min", -5), ("max", 5)) for end in ("from", "to")}
    pp.create_dcline(net, 0, 3, 10, 1.0, 0.1, 1.03, 1.02, max_p_mw=15, **ends)
    for element, table, price in ((0, "ext_grid", 20), (0, "gen", 55), (1, "gen", 35), (2, "gen", 45)):
        pp.create_poly_cost(net, element, table, price, cp0_eur=100, cp2_eur_per_mw2=0.02)
    pf.create_tcsc(net, 0)
    pf.create_upfc(net, 6, max_vm_series_pu=0.03, max_q_shunt_mvar=10.0, in_service=False)
    pf.create_svc(net, 1, set_vm_pu=1.02, controllable=False)
    pp.create_svc(net, 4, 1, -1000, 1.0, 179, controllable=False)
    return net


SWITCHED = [
    *(f"line.{line}" for line in (0, 2, 5, 6, 7)),
    *("trafo.0", "trafo3w.1", "impedance.0", "dcline.0", "gen.1", "gen.2", "sgen.0", "storage.0", "load.1", "shunt.0"),
    *("facts_tcsc.0", "facts_upfc.0", "facts_svc.0", "svc.0"),
]


def drawn(seed, count=3, share_out=0.25):
    rng = np.random.default_rng(seed)
    statuses = {f"{element}.in_service": rng.random(count) > share_out for element in SWITCHED}
    return pf.Scenarios({"load_scale": rng.uniform(0.7, 1.0, count), **statuses})


def in_state(net, scenarios, state):
    net = copy.deepcopy(net)
    scenarios.apply(net, state)
    return net


def by_itself(net, scenarios, state, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no path to a slack")
        return pf.evaluate(in_state(net, scenarios, state), *arguments, **options)


def assert_as_by_themselves(net, scenarios, objective="cost", rtol=1e-5, **options):
    """With their outages, of which a net in that state has only those of its elements in service."""
    result = pf.evaluate(net, objective, scenarios=scenarios, **options)
    for name in scenarios.names:
        ours = result.states[result.states.scenario == name]
        alone = by_itself(net, scenarios, name, objective, **options).states
        assert sorted(ours.outage.fillna("")) == sorted(alone.outage.fillna(""))
        ours, alone = (table.sort_values("outage") for table in (ours, alone))
        np.testing.assert_allclose(ours.value, alone.value, rtol=rtol, atol=1e-2, err_msg=name)
    return result


def statuses(**columns):
    """Scenarios from keywords such as line_0=[True, False]."""
    return pf.Scenarios({"{}.{}.in_service".format(*name.rsplit("_", 1)): cells for name, cells in columns.items()})


def test_a_state_costs_what_pandapowers_opf_finds():
    net = triangle()
    net.line.loc[0, "in_service"] = False
    before = pp.to_json(net)
    scenarios = statuses(line_direct=[False, True])
    result = pf.evaluate(net, scenarios=scenarios)
    assert result.feasible and pp.to_json(net) == before
    for state in (0, 1):
        stock = in_state(net, scenarios, state)
        pp.runopp(stock, numba=False)
        assert result.states.value.iloc[state] == pytest.approx(stock.res_cost, rel=2e-3)
        assert result.solved_net(state).line.in_service.tolist() == [bool(state), True, True]


STUDIES = {
    "equipment": {"controls": "all", "commitment": "relaxed"},
    "redispatch": {"objective": "redispatch"},
    "loadability": {"objective": "loadability"},
    "transfer": {"objective": pf.Transfer([3], [1, 2])},
    "corrective": {"contingencies": "all"},
    "preventive": {"contingencies": preventive("all"), "rtol": 1e-3},
}


@pytest.mark.parametrize(("seed", "name"), list(enumerate(STUDIES)))
def test_drawn_states_are_as_by_themselves(seed, name):
    result = assert_as_by_themselves(mixed_net(), drawn(seed, count=2, share_out=0.3), **STUDIES[name])
    assert result._replay(2).passed
    assert result.states.hours.sum() == pytest.approx(8760)


def test_a_redispatch_counts_from_the_power_flow_of_its_state():
    """No limit binds, so any cost is an error in the schedule. A device regulates in one state."""
    net = mixed_net()
    net.svc["in_service"] = False  # beside it, pandapower's own start fails at the transformer's shift
    scenarios = statuses(line_0=[True, False], facts_svc_0=[True, False], trafo_0=[True, False])
    schedule = pf.Study(net, "redispatch", scenarios=scenarios)._problem.injections.value[:, 0, 0]
    for state in (0, 1):
        flow = in_state(net, scenarios, state)
        pf.runpp(flow, numba=False)
        assert 100 * schedule[state] == pytest.approx(flow.res_ext_grid.p_mw[0], abs=1e-4)


def test_frozen_converters_are_replayed_beside_an_impedance():
    scenarios = statuses(facts_upfc_0=[True], line_0=[False])
    outages = preventive([("line", 1)], devices_react=False)
    assert pf.evaluate(mixed_net(), scenarios=scenarios, contingencies=outages).feasible


@pytest.mark.parametrize("security", ["corrective", "preventive"])
def test_an_outage_of_what_is_out_changes_nothing(security):
    """Though the normal state pays for a limit, and the limits after an outage are others."""
    net = triangle(gen_mw=10)
    net.line["max_loading_percent_nminus1"] = 110.0
    options = {"scenarios": statuses(line_up=[False]), "violation_price": 500}
    outages = pf.Contingencies([("line", 1)], security=security)
    result = pf.evaluate(net, contingencies=outages, **options)
    assert len(result.unsecured) == 1
    assert result.objective == pytest.approx(pf.evaluate(net, **options).objective, rel=1e-6)


def test_a_bridge_that_exists_only_during_maintenance():
    net = triangle()
    pp.create_load(net, 1, 10.0)
    outages = preventive([("line", 2, 1.0, 87.6)])
    result = assert_as_by_themselves(net, statuses(line_up=[True, False]), contingencies=outages, rtol=1e-4)
    assert result.feasible
    assert result.states.unserved_mwh.tolist() == pytest.approx([0, 10 * 87.6 / 2])


@pytest.mark.parametrize("options", [{}, {"objective": "redispatch"}, {"contingencies": preventive([("line", 1)])}])
def test_the_widest_machine_stands_in_for_a_slack_that_is_out(options):
    net = triangle()
    pp.create_gen(net, 1, 40, 1.0, min_p_mw=0, max_p_mw=90, min_q_mvar=-50, max_q_mvar=50, controllable=True)
    result = pf.evaluate(net, scenarios=statuses(ext_grid_0=[False, True]), **options)
    net.ext_grid["in_service"] = False
    net.gen["slack"] = [True, False]
    assert result.feasible and result.solved_net(0).gen.slack.tolist() == [True, False]
    assert result.states.value.iloc[0] == pytest.approx(pf.evaluate(net, **options).objective, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("outages", [None, [("gen", 0), ("load", 1)], preventive([("line", 0)])])
def test_demand_that_is_cut_off_is_shed_or_refused(outages):
    net = triangle(direct_ka=1)
    pp.create_load(net, 1, 10.0)
    cut_off = {"line_up": [True, False], "line_down": [True, False]}
    with pytest.raises(pf.InputError, match=r"state 'state 1'.* at bus 1 without supply.*shedding_price"):
        pf.evaluate(net, scenarios=statuses(**cut_off), contingencies=outages)

    options = {"shedding_price": 700, "contingencies": outages}
    shed = pf.evaluate(net, scenarios=statuses(**cut_off), **options)
    retired = pf.evaluate(net, scenarios=statuses(**cut_off, load_1=[True, False]), **options)
    is_dark = shed.states.scenario == "state 1"
    assert shed.feasible and retired.feasible
    np.testing.assert_allclose(shed.states.value - retired.states.value, 7000 * is_dark, atol=0.1)
    np.testing.assert_allclose(shed.states.shed_mw - retired.states.shed_mw, 10 * is_dark, atol=1e-4)


def test_an_island_without_a_slack_runs_on_if_it_can_balance():
    """It is dark where the gen must give too much, and where nothing is left at all."""
    table = statuses(line_0=[0, 0, 1], line_2=[0, 0, 1], ext_grid_0=[1, 1, 0], gen_0=[1, 1, 0]).to_frame()
    table["gen.0.min_p_mw"] = [0, 180, 0]
    net = triangle()
    pp.create_load(net, 0, 40.0)
    result = pf.evaluate(net, scenarios=table, shedding_price=1000, contingencies=preventive([("line", 1)]))
    assert result.states.value.tolist() == pytest.approx([150 * 50 + 400, 150 * 1000 + 400, 190 * 1000], abs=1)


@pytest.mark.parametrize("outages", [[("line", 0), ("gen", 1)], preventive([("line", 0), ("line", 3)])])
def test_chunks_give_the_figures_of_the_whole(outages, monkeypatch):
    table = drawn(1, count=3).to_frame().drop(columns="name").loc[[0, 1, 2] * 2].reset_index(drop=True)
    options = {"scenarios": table.assign(load_scale=np.linspace(0.7, 1, 6)), "contingencies": outages}
    whole = pf.evaluate(mixed_net(), **options)
    change_settings(monkeypatch, chunks, nodes_in_memory=0, nodes_a_chunk=1, least_states_a_chunk=3)
    in_chunks = pf.evaluate(mixed_net(), **options, n_jobs=2)
    assert in_chunks._states.problem.is_long
    np.testing.assert_allclose(in_chunks.states.value, whole.states.value, rtol=1e-3)


def test_a_new_device_does_nothing_while_its_branch_is_out():
    net = triangle(direct_ka=0.35)
    scenarios = statuses(line_direct=[True, False])
    plan = pf.allocate(net, devices=pf.Candidates("upfc", [0]), scenarios=scenarios, economics=None)
    alone = pf.allocate(net, devices=pf.Candidates("upfc", [0]), economics=None)
    saved = plan.before.states.value - plan.after.states.value
    assert plan.feasible and alone.gain > 100
    assert saved.tolist() == pytest.approx([alone.gain, 0], abs=0.01)


def test_findings_are_about_the_net_as_it_stands_and_the_rows_to_come():
    net = triangle()
    pp.create_ext_grid(net, 1, 1.03, in_service=False)
    found = pf.evaluate(net, scenarios=statuses(ext_grid_0=[True, False], ext_grid_1=[False, True])).findings
    as_it_stands = pf.evaluate(net).findings
    new = found[~found.finding.isin(as_it_stands.finding)]
    assert len(found) == len(as_it_stands) + 1
    assert (new.table.item(), new.rows.item()) == ("ext_grid", [1]) and "no cost" in new.finding.item()


def test_cells_as_spreadsheets_save_them(tmp_path):
    cells = ["TRUE", "false", "Yes", " NO", "1", "0,0"]
    (tmp_path / "year.csv").write_text("Line.0.In Service;load_scale\n" + "".join(f"{cell};0,9\n" for cell in cells))
    pd.DataFrame({"line.0.in_service": [True, False, "yes", "no", 1, 0]}).to_excel(tmp_path / "year.xlsx", index=False)
    for name in ("year.csv", "year.xlsx"):
        scenarios = pf.Scenarios.read(tmp_path / name)
        assert scenarios.to_frame()["line.0.in_service"].tolist() == [1, 0] * 3
        assert pf.Scenarios.from_dict(scenarios.to_dict()) == pf.Scenarios(scenarios.to_frame()) == scenarios


@pytest.mark.parametrize(
    ("columns", "objective", "message"),
    [
        ({"line_0": [1, 0.5]}, "cost", r"'line.0.in_service', row 1: '0.5' says neither"),
        ({"line_0": ["yes", "maybe"]}, "cost", r"row 1: 'maybe'"),
        ({"line_0": [True, None]}, "cost", r"no value in row 1"),
        ({"bus_0": [1]}, "cost", r"cannot change net.bus"),
        ({"facts_svc_0": [1]}, "cost", r"no table facts_svc"),
        ({"line_3": [1, 0]}, "cost", r"net.line row 3 in service, but net.bus rows 3 are out"),
        ({"load_1": [1, 0]}, "cost", r"Contract 'Mill' does not balance in the state state 1"),
        ({"line_1": [0], "line_2": [0]}, pf.Hosting([1]), r"buses 1, which the scenarios"),
        ({"line_0": [0], "line_1": [0]}, pf.Transfer([0], [2]), r"line 0, line 1: that parts the source"),
    ],
)
def test_what_cannot_be_studied_is_refused_by_name(columns, objective, message):
    net = triangle()
    pp.create_line_from_parameters(
        net, 2, pp.create_bus(net, 110, in_service=False), 1, 0.1, 0.4, 9, 1, in_service=False
    )
    pf.create_contract(net, sellers={0: 5.0}, buyers={2: 5.0}, name="Mill")
    with pytest.raises(pf.InputError, match=message):
        pf.evaluate(net, objective, scenarios=statuses(**columns))
