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
from pp_facts.studies.options import StudyOptions
from pp_facts.studies.study import Study
from tests import reference_opf as reference
from tests.secure_nets import RTS_OUTAGES, by_rows, case, preventive

from .common import APPARENT, fastest, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]
# By case: the rows of the outages, and the emergency rating in percent.
STUDIES = {"case5_pjm": (range(6), 100), "case24_ieee_rts__api": (RTS_OUTAGES, 130)}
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
        study = Study(net, StudyOptions.checked(contingencies=preventive(by_rows(net, rows)), **APPARENT))
        raw = reference.read_case(reference.pglib(name))
        free, held = (reference.build(raw, secured=rows, emergency=percent / 100, held=held) for held in (False, True))
        costs = free.solve().cost, study.base.cost[0], held.solve().cost
        ratio = fastest(held.solve, 0.3) / fastest(study.problem.solve, 0.3)
        yield name, *(f"{cost:,.2f}" for cost in costs), f"{ratio:.1f}×"


def quality() -> Rows:
    for name, (rows, percent) in STUDIES.items():
        net = case(name, percent)
        options = {"contingencies": preventive(by_rows(net, rows)), "devices": "tcsc", "n_jobs": 1, **APPARENT}
        for count, economics in ((1, None), (1, pf.Economics()), (2, None)):
            search = partial(pf.allocate, net, max_devices=count, economics=economics, **options)
            seconds, plan = timed(search)
            share = plan.gain / search(method="exhaustive").gain
            yield name, count, "priced" if economics else "free", f"{100 * share:.2f} %", f"{seconds:.1f}"


if __name__ == "__main__":
    warm_up()
    table("All line outages", ["case", "outages", "ours, ms", "lightsim2grid, ms", "ratio (target 5×)"], sweeps())
    table("A secure optimum", ["case", "Ipopt, free", "ours", "Ipopt, held", "speed"], optima())
    table("auto", ["case", "TCSCs", "prices", "of the exhaustive saving (target 99.5 %)", "seconds"], quality())
