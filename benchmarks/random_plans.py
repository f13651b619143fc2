"""2,000 seeded random plans and outages on congested cases, against Ipopt."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from tests.random_plans import Trials

from .common import table, warm_up

TRIALS = {
    "case118_ieee__api": 100,
    "case73_ieee_rts__api": 100,
    "case57_ieee__api": 150,
    "case39_epri__api": 250,
    "case30_ieee": 400,
    "case30_as__api": 300,
    "case24_ieee_rts__api": 350,
    "case14_ieee__api": 350,
}


def count(name: str) -> tuple[Any, ...]:
    trials, rng = Trials(name), np.random.default_rng(0)
    runs = [trials.run(rng) for _ in range(TRIALS[name])]
    both = [(cost, theirs.cost) for status, cost, _, theirs in runs if status == "solved" and theirs.converged]
    statuses = [run[0] for run in runs]
    slowest = max((seconds for status, _, seconds, _ in runs if status != "solved"), default=0.0)
    worse, better = (sum(sign * (ours - theirs) > 1e-4 * abs(theirs) for ours, theirs in both) for sign in (1, -1))
    solved = sum(run[3].converged for run in runs)
    return (
        name,
        len(runs),
        solved,
        len(both),
        worse,
        better,
        statuses.count("solved") - len(both),
        statuses.count("infeasible"),
        statuses.count("failed"),
        round(1e3 * slowest),
    )


if __name__ == "__main__":
    warm_up()
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(count, TRIALS))
    total = ["all", *(sum(row[i] for row in rows) for i in range(1, 9)), max(row[9] for row in rows)]
    header = [
        "case",
        "trials",
        "Ipopt solves",
        "we too",
        "higher by 1e-4",
        "lower by 1e-4",
        "only we",
        "infeasible",
        "no answer",
        "slowest of those, ms",
    ]
    table("Random plans and outages", header, [*rows, total])
