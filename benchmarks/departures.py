"""What each departure from a paper's method is worth: the same runs with it, and as the paper has it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

import pp_facts as pf
from pp_facts.search import EP, GA, HEA, IEP, PSO, TS, Method

from . import literal_methods as literal
from .common import table

Rows = Iterator[tuple[Any, ...]]
# By departure: our method, and the one without it.
Pairs = dict[str, tuple[Method, Method]]
# Other seeds than those of the tables in docs/papers.md.
FIRST_SEED = 1000

WITHOUT_DEVICES: Pairs = {
    "HEA: the stall count starts after three quarters of the run": (HEA(), literal.HeaStallingFromTheStart()),
    "HEA: a gene that leaves its range stops at the bound": (HEA(), literal.HeaDrawingAgain()),
    "HEA: the step does not cool with the temperature": (HEA(), literal.HeaWithACoolingStep()),
    "HEA: Cauchy's step is a quarter of the Gaussian": (HEA(), literal.HeaWithOneWidth()),
    "HEA: the best so far enters the tournament": (HEA(), literal.HeaWithoutTheBest()),
    "HEA: a better trial that is not tabu needs no luck": (HEA(), literal.HeaByChanceAlone()),
    "HEA: one current solution in each subpopulation": (HEA(), literal.HeaWithAParentForEachTrial()),
    "EP: the step starts at 0.2, and grows with the rank": (EP(), literal.EpWithTheRelativeGap()),
    "TS: perturbations have either sign": (TS(), literal.TsOnlyGrowing()),
    "IEP: the step starts at 0.1": (IEP(), IEP(step=1.0)),
    "IEP: the temperature follows the current spread": (IEP(), literal.IepWithTheFirstTemperature()),
    "IEP: reassignment holds a tournament": (IEP(), literal.IepOnlyShuffling()),
    "PSO: velocities are limited to a tenth of the range": (PSO(), PSO(max_velocity=1.0)),
    "PSO: a particle bounces off a bound": (PSO(), literal.PsoWithoutTheBounce()),
}
CAIS_GA = GA(elitism=False)
SWARM = PSO(population=40, generations=100, c1=1.0, c2=1.0)
WITH_RATINGS: Pairs = {
    "GA: the wheel counts from the generation's median": (CAIS_GA, literal.GaWithAConstant(elitism=False)),
    "GA: sites and kinds are redrawn, not stepped": (CAIS_GA, literal.SitesAsNumbers(CAIS_GA)),
    "PSO: sites and kinds are copied or redrawn, not stepped": (SWARM, literal.SitesAsNumbers(SWARM)),
}


def measured(net: Any, study: dict[str, Any], pairs: Pairs, runs: int, decimals: int) -> Rows:
    """The mean of the feasible runs on each side, and p of a rank-sum test between them."""
    del study["method"]
    known: dict[str, np.ndarray] = {}

    def reached(method: Method) -> np.ndarray:
        if repr(method) not in known:
            results = pf.compare(net, {"": method}, runs, max_evaluations=None, seed=FIRST_SEED, **study)
            known[repr(method)] = np.array(results.attrs["runs"][""])
        return known[repr(method)]

    def mean(values: np.ndarray) -> str:
        feasible = values[np.isfinite(values)]
        figure = f"{feasible.mean():,.{decimals}f}" if len(feasible) else ""
        return figure if len(feasible) == runs else f"{figure} ({len(feasible)} feasible)".strip()

    for departure, methods in pairs.items():
        both = [reached(method) for method in methods]
        p = mannwhitneyu(*both, nan_policy="omit").pvalue if np.isfinite(both).any(axis=1).all() else np.nan
        yield departure, *map(mean, both), f"{p:.3f}".replace("nan", "")


def on_the_thesis_transfer() -> Rows:
    net = pf.networks.jirapong30()
    study = pf.networks.jirapong_study(net, 1, 2, as_published=True) | {"max_devices": 0}
    return measured(net, study, WITHOUT_DEVICES, runs=20, decimals=2)


def on_cais_market() -> Rows:
    return measured(pf.networks.cai10(), pf.networks.cai10_study(as_published=True), WITH_RATINGS, runs=10, decimals=0)


if __name__ == "__main__":
    table(
        "Departures, on the thesis's transfer",
        ["departure", "ours, MW", "as printed, MW", "p"],
        on_the_thesis_transfer(),
    )
    table("Departures, on Cai's market", ["departure", "ours, $/h", "as printed, $/h", "p"], on_cais_market())
