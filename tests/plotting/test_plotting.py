import json
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import pp_facts as pf
from pp_facts import plotting
from tests.results.test_summary import odd_net, plan_of
from tests.secure_nets import triangle


@pytest.fixture(autouse=True)
def _without_windows():
    plt.switch_backend("Agg")
    yield
    plt.close("all")


def drawn(ax, name):
    return next(artist for artist in ax.get_children() if name in (artist.get_gid(), artist.get_label()))


def legend(ax):
    ax.figure.canvas.draw()  # fails on a name that is read as a formula
    return ax.get_legend_handles_labels()[1]


def test_buses_lie_at_their_geodata_and_loading_is_pandapowers():
    net = odd_net()
    pp.runpp(net, numba=False)
    ax = plt.subplots()[1]
    assert plotting.plot_grid(net, ax) is ax
    assert drawn(ax, "buses").get_offsets().tolist() == [json.loads(geo)["coordinates"] for geo in net.bus.geo]
    loading = np.sort(np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent])
    np.testing.assert_allclose(drawn(ax, "loading").get_array(), loading[loading < 100], atol=1e-6)
    assert len(drawn(ax, "over its limit").get_segments()) == (loading > 100).sum() > 0


@pytest.mark.parametrize("flow_limit", ["current", "apparent"])
def test_a_study_is_drawn_against_its_own_limit(flow_limit):
    net = odd_net()
    net.line["max_loading_percent"] = 95.0
    names = legend(plotting.plot_grid(pf.evaluate(net, flow_limit=flow_limit)))
    assert "at its limit" in names and "over its limit" not in names


def test_only_the_second_panel_has_the_devices():
    before, after = plotting.plot_plan(plan_of("cost"), state="{=2}")
    assert r"TCSC, line <b>\$x_\$" in set(legend(after)) - set(legend(before))


def test_infeasible_studies_show_what_is_broken():
    before, after = plotting.plot_plan(plan_of("mended"))
    assert "infeasible" in before.get_title() and "over its limit" in legend(before)
    assert "over its limit" not in legend(after)
    assert "not a solution" in plotting.plot_plan(plan_of("infeasible"))[1].get_title()
    for plot in (plotting.plot_prices, plotting.plot_voltages, plotting.plot_surplus):
        assert {"without the plan: infeasible", "with the plan"} <= set(legend(plot(plan_of("mended"))))


def test_the_layout_keeps_neighbours_close_and_leaves_the_net_alone():
    net = pf.networks.jirapong118()
    net.bus["geo"] = None
    pp.create_bus(net, 110)
    stored = pp.to_json(net)
    at = np.array(drawn(plotting.plot_grid(net), "buses").get_offsets())
    lengths = np.linalg.norm(at[net.line.from_bus] - at[net.line.to_bus], axis=1)
    assert lengths.mean() < 0.25 * pdist(at).mean() and pdist(at).min() > 0.02 * lengths.mean()
    assert pp.to_json(net) == stored


def test_a_bus_without_geodata_goes_beside_its_neighbours():
    net = odd_net()
    whole = np.array(drawn(plotting.plot_grid(net), "buses").get_offsets())
    net.bus.loc[25, "geo"] = None
    at = np.array(drawn(plotting.plot_grid(net), "buses").get_offsets())
    assert (at[:25] == whole[:25]).all()
    assert 0 < np.linalg.norm(at[25] - at[24]) < 0.1 * np.ptp(whole)


def test_prices_voltages_and_surplus_are_the_plans():
    plan, name = plan_of("cost"), "with the plan"
    ax = plotting.plot_prices(plan, state=1)
    assert name in legend(ax) and "MWh" in ax.get_ylabel()
    np.testing.assert_allclose(drawn(ax, name).get_ydata(), plan.after.prices(1).lam_p)
    voltages = drawn(plotting.plot_voltages(plan), name).get_ydata()
    np.testing.assert_allclose(voltages, plan.solved_net().res_bus.vm_pu)
    np.testing.assert_allclose(plotting.plot_surplus(plan).containers[1].datavalues, plan.after.surplus)


def test_convergence_keeps_the_stages_apart():
    history = plan_of("cost").history.iloc[[0] * 5].reset_index(drop=True)
    history[["evaluations", "objective"]] = [[0, 9], [1, 5], [4, 3], [7, 6], [8, 4]]
    history["stage"] = ["all", "sample", "sample", "all", "all"]
    ax = plotting.plot_convergence(replace(plan_of("cost"), history=history, evaluations=10))
    assert drawn(ax, "auto: sample").get_xydata().tolist() == [[1, 5], [4, 3], [7, 3]]
    assert drawn(ax, "auto: all").get_xydata().tolist() == [[7, 6], [8, 4], [10, 4]]


def test_ranking_front_and_comparison():
    net, devices = odd_net(), pf.Candidates("tcsc", [0, 1, 3])
    ranking = pf.rank_sites(net, devices=devices, exact=2)
    ax = plotting.plot_ranking(ranking, unit="per h")
    np.testing.assert_allclose(ax.containers[1].datavalues, ranking.net_gain[:2])
    assert "rough estimate, not solved" in legend(ax) and "money per h" in ax.get_xlabel()

    front = pf.pareto(net, devices=devices, max_devices=1, points=3)
    np.testing.assert_allclose(plotting.plot_pareto(front).lines[0].get_xdata(), front.investment / 1e6)

    table = pf.compare(net, {"$a_$": "random"}, 2, devices=devices, max_evaluations=2)
    ax = plotting.plot_comparison(table)
    assert "a run" in legend(ax)
    assert list(drawn(ax, "a run").get_xdata()) == table.attrs["runs"]["$a_$"]


def test_pv_curves():
    result = pf.continuation(odd_net())
    ax = plotting.plot_pv_curves(result, buses=[2])
    assert legend(ax)[0] == r"bus \$b_\$"
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), result.pv_curves[2].reset_index())
    with pytest.raises(pf.InputError, match="no curve for bus 99"):
        plotting.plot_pv_curves(result, buses=[99])


def test_what_cannot_be_drawn_is_explained():
    with pytest.raises(pf.InputError, match="runopp"):
        plotting.plot_prices(odd_net())
    with pytest.raises(pf.InputError, match="two axes"):
        plotting.plot_plan(plan_of("cost"), plt.subplots()[1])


def test_without_matplotlib_the_import_works_and_a_plot_says_what_to_install():
    code = "import sys; sys.modules['matplotlib'] = None; import pp_facts as pf; "
    code += "pf.plotting.plot_grid(pf.networks.cai10())"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install "pp_facts[plot]"' in run.stderr.splitlines()[-1]


def test_a_plan_of_several_states_names_the_one_shown_and_gives_its_own_cost():
    day = pf.Scenarios({"name": ["night", "evening"], "hours": [18, 6], "load_scale": [0.5, 1.0]})
    plan = pf.allocate(triangle(), devices="tcsc", max_devices=1, scenarios=day)
    for axes, study in zip(plotting.plot_plan(plan, state=1), (plan.before, plan.after), strict=True):
        assert axes.get_title().split("\n")[1:] == ["evening", f"cost {study.states.value['evening']:,.2f} per h"]


@pytest.fixture(scope="module")
def growing():
    """Two years of two loads, which can be interrupted and must be shed after an outage."""
    net = pf.networks.eladl14()
    scenarios = pf.Scenarios.levels(load={1.0: 18, 0.5: 6}).with_growth(0.3, 2)
    study = {"scenarios": scenarios, "contingencies": [("line", 0), ("line", 2)], "shedding_price": 1e4}
    return pf.allocate(net, "welfare", devices=pf.Candidates("svc", [13]), flow_limit="apparent", **study)


def test_states_by_year_and_by_outage_are_means_over_their_hours(growing):
    states = growing.after.states
    by_year = drawn(plotting.plot_states(growing, "load_mw"), "with the plan").get_ydata()
    assert list(by_year) == pytest.approx(
        [np.average(own.load_mw, weights=own.hours) for _, own in states.groupby("year")]
    )

    peak = states[states.scenario == "load 100%, year 1"]
    ax = plotting.plot_states(growing, "shed_mw", by="outage", scenarios=["load 100%, year 1"])
    assert [bar.get_height() for bar in ax.containers[1]] == pytest.approx(peak.shed_mw.iloc[1:].tolist())
    assert [label.get_text() for label in ax.get_xticklabels()] == peak.outage_name.iloc[1:].tolist()
    for bad in ({"figure": "cost"}, {"by": "month"}, {"scenarios": ["winter"]}):
        with pytest.raises(pf.InputError, match=next(iter(bad))):
            plotting.plot_states(growing, **bad)


def test_one_year_has_one_tick_and_the_highest_load_has_room_above_it():
    study = pf.evaluate(pf.networks.case30_ieee())
    ax = plotting.plot_states(study)
    low, high = ax.get_xlim()
    assert [tick for tick in ax.get_xticks() if low <= tick <= high] == [0]
    ax = plotting.plot_loads(study)
    assert ax.get_ylim()[1] > 1.02 * max(bar.get_height() for bar in ax.containers[0])


def test_loads_are_firm_up_to_their_least_power(growing):
    name = "load 50%, year 0"
    firm, interruptible = (
        [bar.get_height() for bar in bars] for bars in plotting.plot_loads(growing.after, scenarios=name).containers
    )
    solved = growing.solved_net(name)
    served = solved.res_load.p_mw.groupby(solved.load.bus).sum()
    assert np.add(firm, interruptible) == pytest.approx(served.to_numpy(), abs=1e-5)
    assert firm[0] == pytest.approx(95 / 2) and interruptible[0] > 1


def test_a_front_between_objectives_and_the_course_of_a_comparison():
    front = pf.pareto(triangle(), against="losses", max_devices=0, points=3)
    ax = plotting.plot_pareto(front)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Losses (MW)", "Cost (money per h)")
    assert ax.lines[0].get_xydata().tolist() == front[["losses", "cost"]].to_numpy().tolist()

    table = pf.compare(triangle(), ["ga", "random"], runs=3, devices="tcsc", evaluator="rating", max_evaluations=20)
    ax = plotting.plot_convergence(table)
    assert legend(ax) == ["ga", "random", "best known"]
    with pytest.raises(pf.InputError, match="no runs of GA"):
        plotting.plot_convergence(table.rename(index=str.upper))
    assert drawn(ax, "random").get_ydata()[-1] == pytest.approx(np.median(table.attrs["runs"]["random"]))


def test_a_map_in_degrees_keeps_its_proportions_and_a_title_names_the_state():
    net = pf.networks.case30_ieee()
    result = pf.evaluate(net, scenarios={"name": ["day", "night"], "load_scale": [1.0, 0.7]})
    for plot in (pf.plotting.plot_grid, pf.plotting.plot_prices, pf.plotting.plot_voltages):
        assert plot(result, state=1).get_title() == "night"
    assert pf.plotting.plot_grid(net).get_aspect() == 1
    net.bus["geo"] = [f'{{"coordinates": [{10 + bus % 5}, {59.5 + bus % 2}], "type": "Point"}}' for bus in range(30)]
    assert pf.plotting.plot_grid(net).get_aspect() == pytest.approx(2)


def test_storage_is_drawn_beside_its_price():
    net = pf.networks.case30_ieee()
    with pytest.raises(pf.InputError, match="no storage in service"):
        pf.plotting.plot_storage(pf.evaluate(net))
    pp.create_storage(net, 4, 0, 30, soc_percent=0, controllable=True, min_p_mw=-20, max_p_mw=20)
    times = pd.date_range("2030-01-01", periods=3, freq="h")[::-1]
    result = pf.evaluate(net, scenarios=pd.DataFrame({"load_scale": [1.0, 0.9, 0.5]}, index=times))
    price, power, energy = pf.plotting.plot_storage(result)
    in_time_order = result.storage[::-1]
    assert price.patches[0].get_data().values == pytest.approx(in_time_order.lam_p.to_numpy())
    assert power.patches[0].get_data().values == pytest.approx(in_time_order.p_mw.to_numpy())
    assert energy.lines[0].get_ydata() == pytest.approx(in_time_order.e_mwh.to_numpy())
