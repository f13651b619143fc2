"""The papers' methods beside random search, and the two engines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower.networks as pn

import pp_facts as pf

from .common import APPARENT, PAPER_METHODS, case, fastest, table, timed, warm_up
from .literal_methods import SitesAsNumbers

Rows = Iterator[tuple[Any, ...]]


def shares_of_best_saving(name: str, budget: int, **arguments: Any) -> Rows:
    net, arguments = case(name), arguments | APPARENT
    best = pf.allocate(net, **arguments)
    methods = {name: name for name in (*PAPER_METHODS, "random")}
    methods |= {f"{name} by numbers": SitesAsNumbers(name) for name in PAPER_METHODS}
    results = pf.compare(net, methods, 20, max_evaluations=budget, best_known=best.objective, **arguments)
    most = best.base_objective - results.attrs["best_known"]
    shares = {name: 100 * (best.base_objective - np.array(runs)) / most for name, runs in results.attrs["runs"].items()}
    for method in (*PAPER_METHODS, "random"):
        own, literal = shares[method], shares.get(f"{method} by numbers")
        yield (
            method,
            (own >= 99).sum(),
            *(f"{value:.1f}" for value in (own.max(), own.mean(), own.min(), own.std(ddof=1))),
            f"{results.seconds[method]:.2f}",
            "" if literal is None else f"{(literal >= 99).sum()}, {literal.mean():.1f}",
        )


def engines() -> Rows:
    net = pn.case30()

    def run(engine: str, evaluations: int) -> pf.Plan:
        method = pf.search.HEA(stall=None, min_generations=1)
        return pf.allocate(net, method=method, evaluator="pf", engine=engine, max_evaluations=evaluations)

    assert run("numba", 12_000).evaluations == 12_000
    ours = fastest(lambda: run("numba", 12_000))
    short, long = (timed(lambda count=count: run("pandapower", count))[0] for count in (30, 330))
    theirs = short + (long - short) / 300 * (12_000 - 30)
    yield f"{ours:.2f}", f"{theirs:.0f}", f"{theirs / ours:,.0f}×"


if __name__ == "__main__":
    warm_up()
    header = ["method", "runs at 99 %", "best, %", "mean, %", "worst, %", "deviation", "seconds a run"]
    header += ["sites as numbers: runs, mean"]
    table(
        "case30_ieee, two free TCSCs, 200 plans",
        header,
        shares_of_best_saving("case30_ieee", 200, devices="tcsc", max_devices=2, economics=None),
    )
    table(
        "case118_ieee__api, three priced devices, 500 plans",
        header,
        shares_of_best_saving("case118_ieee__api", 500, max_devices=3),
    )
    table(
        "HEA by power flows, 12,000 evaluations on case30",
        ["numba, s (target 1)", "pandapower, s, from 330", "ratio (target 1,000×)"],
        engines(),
    )
