"""Preventive security: sweeps against lightsim2grid, an optimum against Ipopt, and "auto" against all plans."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandapower.networks as pn
from lightsim2grid import lightsim2grid_cpp as lightsim
from lightsim2grid.network import init_from_pandapower

import pp_facts as pf
from pp_facts.studies.state_set import StateSet
from tests import reference_opf as reference
from tests.conftest import matpower_case
from tests.secure_nets import BRANCHES, RTS_OUTAGES, by_rows, case, doubled_triangle, preventive

from .common import APPARENT, fastest, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]
# By case: the rows of the outages, and the emergency rating in percent.
STUDIES = {"case5_pjm": (range(6), 100), "case24_ieee_rts__api": (RTS_OUTAGES, 130)}
PRICED = pf.Economics()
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
        states = StateSet.of(pf.Study(net, contingencies=preventive(by_rows(net, rows)), **APPARENT))
        raw = reference.read_case(reference.pglib(name))
        free, held = (reference.build(raw, secured=rows, emergency=percent / 100, held=held) for held in (False, True))
        costs = free.solve().cost, states.base.cost[0], held.solve().cost
        ratio = fastest(held.solve, 0.3) / fastest(states.problem.solve, 0.3)
        yield name, *(f"{cost:,.2f}" for cost in costs), f"{ratio:.1f}×"


def rts_at_peak() -> Rows:
    """MATPOWER's file of it, without the DC line, against the outages that keep it whole and can be secured."""
    path = matpower_case("case_RTS_GMLC")
    net = pf.networks.from_matpower(path)
    net.dcline = net.dcline.iloc[:0]
    for name in BRANCHES:
        net[name]["max_loading_percent_nminus1"] = 130.0
    raw = reference.read_case(path)
    graph = nx.MultiGraph(raw["branch"][:, :2].tolist())
    bridges = set(map(frozenset, nx.bridges(graph)))
    rows = [row for row, ends in enumerate(raw["branch"][:, :2].tolist()) if frozenset(ends) not in bridges]

    def study_of(rows: list[int]) -> StateSet:
        return StateSet.of(pf.Study(net, contingencies=preventive(by_rows(net, rows)), **APPARENT))

    rows = np.delete(rows, study_of(rows).base.securities[0].unsecured["outage"]).tolist()
    states = study_of(rows)
    seconds, optimum = timed(reference.build(raw, secured=rows, emergency=1.3, held=False).solve)
    ours = fastest(states.problem.solve, 0.5)
    costs = f"{optimum.cost:,.2f}" if optimum.converged else "no optimum", f"{states.base.cost[0]:,.2f}"
    yield len(rows), *costs, f"{seconds:.1f}", f"{ours:.3f}", f"{seconds / ours:.0f}×"


def national_grid() -> Rows:
    net = case("case2383wp_k", 130)
    peer = timed(reference.build(reference.read_case(reference.pglib("case2383wp_k"))).solve)[0]
    yield "one plain OPF by Ipopt", f"{peer:.1f}", "", ""
    seconds, result = timed(lambda: pf.evaluate(net, contingencies=preventive(), **APPARENT))
    outcome = f"{result.objective:,.0f} per h, {len(result.unsecured):,} limits unsecured"
    yield "`evaluate`", f"{seconds:.0f}, which is {seconds / peer:.0f}× Ipopt", "10×", outcome
    plan = pf.allocate(net, max_devices=5, contingencies=preventive(), **APPARENT)
    yield "`allocate`, five devices", f"{plan.seconds:.0f}", 300, f"{len(plan.devices)} devices gain {plan.gain:,.0f}"


def quality() -> Rows:
    """The phase shifter of the last study is idle in the normal state."""
    studies = []
    for name, (rows, percent) in STUDIES.items():
        net = case(name, percent)
        options = {"contingencies": preventive(by_rows(net, rows)), "devices": "tcsc", **APPARENT}
        studies += [(name, net, count, prices, options) for count, prices in ((1, None), (1, PRICED), (2, None))]
    options = {"contingencies": preventive([("line", "new")]), "devices": ["tcsc", "tcpst"]}
    studies.append(("three buses", doubled_triangle(), 2, PRICED, options))
    for name, net, count, economics, options in studies:
        search = partial(pf.allocate, net, max_devices=count, economics=economics, n_jobs=1, **options)
        seconds, plan = timed(search)
        share = plan.gain / search(method="exhaustive").gain
        yield name, count, "priced" if economics else "free", f"{100 * share:.2f} %", f"{seconds:.1f}"


if __name__ == "__main__":
    warm_up()
    table("All line outages", ["case", "outages", "ours, ms", "lightsim2grid, ms", "ratio (target 5×)"], sweeps())
    table("A secure optimum", ["case", "Ipopt, free", "ours", "Ipopt, held", "speed"], optima())
    table("RTS-GMLC", ["outages", "Ipopt, free", "ours", "Ipopt, s", "ours, s", "ratio (target 300×)"], rts_at_peak())
    table("auto", ["case", "devices", "prices", "of the exhaustive saving (target 99.5 %)", "seconds"], quality())
    table("case2383wp_k", ["work", "seconds", "target", "result"], national_grid())
