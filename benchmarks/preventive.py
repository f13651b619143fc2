"""Preventive security: sweeps against lightsim2grid, an optimum against Ipopt, and "auto" against all plans."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower.networks as pn
from lightsim2grid import lightsim2grid_cpp as lightsim
from lightsim2grid.network import init_from_pandapower

import pp_facts as pf
from pp_facts.studies.state_set import StateSet
from tests import reference_opf as reference
from tests.secure_nets import RTS_OUTAGES, by_rows, case, doubled_triangle, preventive

from .common import APPARENT, fastest, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]
# By case: the rows of the outages, and the emergency rating in percent.
STUDIES = {"case5_pjm": (range(6), 100), "case24_ieee_rts__api": (RTS_OUTAGES, 130)}
PRICED = pf.Economics()
# The case, its emergency rating in percent, the number of devices and their prices.
PRICED_STUDIES = [
    ("case5_pjm__api", 100, 1, PRICED),
    ("case5_pjm__api", 100, 2, None),
    ("case14_ieee", 130, 1, PRICED),
    ("case14_ieee", 130, 2, PRICED),
    ("case14_ieee__api", 130, 1, None),
    ("case30_as", 130, 1, PRICED),
    ("case30_ieee", 130, 1, None),
    ("case39_epri", 130, 1, PRICED),
]
warnings.filterwarnings("ignore", module="lightsim2grid")


def sweeps() -> Rows:
    for net in (pn.case118(), pn.case1354pegase()):
        ours = partial(pf.Model(net).power_flows, line_in_service=~np.eye(len(net.line), dtype=bool), n_jobs=1)
        grid = init_from_pandapower(net)
        start = grid.ac_pf(grid.dc_pf(np.ones(len(net.bus), complex), 1, 1.0), 30, 1e-8)
        analysis = lightsim.ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(lightsim.AlgorithmType.NR_KLU)
        analysis.add_multiple_n1(list(range(len(net.line))))
        times = fastest(ours, 0.5), fastest(partial(analysis.compute, start, 30, 1e-8 * net.sn_mva), 0.5, 2)
        yield net.name, len(net.line), *(f"{1e3 * seconds:.1f}" for seconds in times), f"{times[1] / times[0]:.1f}×"


def optima() -> Rows:
    for name, (rows, percent) in STUDIES.items():
        net = case(name, percent)
        states = StateSet.of(
            pf.Study(net, contingencies=preventive(by_rows(net, rows), violation_price=1e5), **APPARENT)
        )
        raw = reference.read_case(reference.pglib(name))
        free, held = (reference.build(raw, secured=rows, emergency=percent / 100, held=held) for held in (False, True))
        costs = free.solve().cost, states.base.cost[0], held.solve().cost
        ratio = fastest(held.solve, 0.3) / fastest(states.problem.solve, 0.3)
        yield name, *(f"{cost:,.2f}" for cost in costs), f"{ratio:.1f}×"


def verified(net: Any, outages: pf.Contingencies) -> Any:
    result = pf.evaluate(net, contingencies=outages, **APPARENT)
    assert result.feasible  # this runs the replay
    return result


def large_grids() -> Rows:
    verified(case("case14_ieee", 130), preventive())
    for name in ("case500_goc", "case2383wp_k"):
        net = case(name, 130)
        peer = fastest(reference.build(reference.read_case(reference.pglib(name))).solve, 1.0, 2)
        for monitor, target in (("flows", 4), ("all", 8)):
            outages = preventive(monitor=monitor)
            seconds, result = timed(partial(verified, net, outages))
            costs = (f"{cost:,.0f}" for cost in (result.objective, result.unsecured.cost.sum()))
            yield name, monitor, f"{seconds:.1f}", f"{peer:.2f}", f"{seconds / peer:.1f}", target, *costs


def national_plans() -> Rows:
    net = case("case2383wp_k", 130)
    for monitor, target in (("flows", 120), ("all", 300)):
        plan = pf.allocate(net, max_devices=5, contingencies=preventive(monitor=monitor), **APPARENT)
        yield monitor, f"{plan.seconds:.0f}", target, len(plan.devices), f"{plan.gain:,.0f}", plan.feasible


def quality() -> Rows:
    """All but the last have limits that stay broken. Its phase shifter is idle in the normal state."""
    studies = [
        (name, case(name, percent), count, prices, {"contingencies": preventive(), "devices": "tcsc", **APPARENT})
        for name, percent, count, prices in PRICED_STUDIES
    ]
    options = {"contingencies": preventive([("line", "new")]), "devices": ["tcsc", "tcpst"]}
    studies.append(("three buses", doubled_triangle(), 2, PRICED, options))
    for name, net, count, economics, options in studies:
        search = partial(pf.allocate, net, max_devices=count, economics=economics, **options)
        seconds, plan = timed(search)
        share = plan.gain / search(method="exhaustive").gain
        yield name, count, "priced" if economics else "free", f"{100 * share:.2f} %", f"{seconds:.1f}"


if __name__ == "__main__":
    warm_up()
    table("All line outages", ["case", "outages", "ours, ms", "lightsim2grid, ms", "ratio (target 5×)"], sweeps())
    table("A secure optimum", ["case", "Ipopt, free", "ours", "Ipopt, held", "speed"], optima())
    table("auto", ["case", "devices", "prices", "of the exhaustive saving (target 99.5 %)", "seconds"], quality())
    header = ["case", "monitor", "seconds", "Ipopt's plain OPF", "ratio", "target", "objective", "of it penalty"]
    table("`evaluate`", header, large_grids())
    table("case2383wp_k", ["monitor", "seconds", "target", "devices", "gain per h", "verified"], national_plans())
