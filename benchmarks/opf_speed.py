"""The OPF against Ipopt and pandapower, warm against cold, and its growth with size. One core, set-up excluded."""

import os

from pp_facts.operation.problem import NetworkChange

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_facts as pf
from pp_facts.investment.candidates import as_candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.studies.state_set import StateSet
from tests import reference_opf

from .common import APPARENT, case, fastest, peak_memory_mb, table

CASES = ("case14_ieee", "case30_ieee", "case118_ieee", "case300_ieee", "case1354_pegase", "case2869_pegase")
Rows = Iterator[tuple[Any, ...]]


def against_ipopt() -> Rows:
    ratios = []
    for name in CASES:
        model = pf.Model(case(name), **APPARENT)
        # Our loosest tolerance, that of stationarity. We hold balances and the gap to 1e-8.
        peer = reference_opf.build(reference_opf.read_case(reference_opf.pglib(name)), tol=1e-6)
        assert abs(model.opf().cost / peer.solve().cost - 1) < 1e-5
        ours, theirs = fastest(model.opf), fastest(peer.solve)
        ratios.append(theirs / ours)
        yield name, f"{1e3 * ours:.2f}", f"{1e3 * theirs:.1f}", f"{ratios[-1]:.0f}×", "15×"
    yield "geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.0f}×", "25×"


def score_against_ipopt() -> Rows:
    """Twenty random plans of two priced devices, beside one OPF of the net alone."""
    net = case("case30_ieee")
    study = pf.Study(net, **APPARENT)
    rng = np.random.default_rng(0)
    kinds = rng.choice(["tcsc", "tcpst", "upfc", "svc"], (20, 2)).tolist()
    plans = [list(zip(pair, rng.choice(30, 2, replace=False).tolist(), strict=True)) for pair in kinds]
    ours = [fastest(partial(study.score, plan), 0.1) for plan in plans]
    theirs = fastest(reference_opf.build(reference_opf.read_case(reference_opf.pglib("case30_ieee")), tol=1e-6).solve)
    for name, seconds in (("mean", np.mean(ours)), ("slowest", max(ours))):
        yield name, f"{1e3 * seconds:.2f}", f"{1e3 * theirs:.1f}", f"{seconds / theirs:.3f}"


def against_pandapower() -> Rows:
    logging.disable(logging.WARNING)
    for net in (pn.case30(), pn.case118()):
        ours, times = fastest(pf.Model(net).opf), []
        for _ in range(4):
            pp.runopp(net)
            times.append(net._ppc["et"])  # its solver alone
        yield net.name, f"{1e3 * ours:.2f}", f"{1e3 * min(times):.0f}", f"{min(times) / ours:.0f}×", "150×"


def warm_against_cold() -> Rows:
    """Twenty random single devices, each from the solution without it."""
    ratios = []
    for name in CASES:
        states = StateSet.of(pf.Study(case(name), "cost", **APPARENT))
        catalogue = Catalogue(states, as_candidates(None))
        plans = [catalogue.controls((c,)) for c in np.random.default_rng(0).choice(len(catalogue), 20, replace=False)]

        def solve_all(start: Any, problem: Any = states.problem, plans: Any = plans) -> None:
            for controls in plans:
                assert problem.solve(NetworkChange(controls), start).feasible.all()

        cold, warm = (fastest(lambda start=start: solve_all(start)) / len(plans) for start in (None, states.base))
        ratios.append(cold / warm)
        yield name, f"{1e3 * warm:.2f}", f"{1e3 * cold:.2f}", f"{ratios[-1]:.1f}×"
    yield "geometric mean", "", "", f"{np.exp(np.mean(np.log(ratios))):.1f}×"


def _bytes(value: Any) -> int:
    return value.nbytes if isinstance(value, np.ndarray) else sum(map(_bytes, value)) if isinstance(value, tuple) else 0


def growth() -> Rows:
    first = None
    for name in ("case300_ieee", "case2869_pegase", "case3012wp_k", "case9241_pegase"):
        model = pf.Model(case(name), **APPARENT)
        per_iteration, solvers = fastest(model.opf) / model.opf().iterations, model._problem.solvers
        size = _bytes((solvers.network, model._problem.data.states, solvers._local.workspace))
        first = first or (per_iteration, size)
        yield (
            name,
            f"{1e6 * per_iteration:.0f}",
            f"{per_iteration / first[0]:.1f}×",
            f"{size / 1e6:.1f}",
            f"{size / first[1]:.1f}×",
            f"{peak_memory_mb():.0f}",
        )


if __name__ == "__main__":
    table(
        "Growth with size", ["case", "µs an iteration", "growth", "solver's MB", "growth", "process peak, MB"], growth()
    )
    table("Cold OPF against Ipopt", ["case", "ours, ms", "Ipopt, ms", "ratio", "target"], against_ipopt())
    table("study.score on case30_ieee", ["plan", "ours, ms", "Ipopt, ms", "share (target 0.1)"], score_against_ipopt())
    table("Cold OPF against pandapower", ["case", "ours, ms", "runopp, ms", "ratio", "target"], against_pandapower())
    table("Warm start", ["case", "warm, ms", "cold, ms", "ratio (target 2×)"], warm_against_cold())
