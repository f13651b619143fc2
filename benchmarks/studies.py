"""Security studies at full size, their growth with the number of states, and transfer capability."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pp_facts as pf
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sizing import Sizer
from pp_facts.studies.state_set import StateSet

from .common import APPARENT, case, fastest, most_loaded_lines, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]
PLAN_HEADER = ["study", "states", "devices", "without", "with", "verified", "evaluations", "seconds", "target"]


def plan_row(name: str, plan: pf.Plan, target: Any) -> tuple[Any, ...]:
    values = (f"{plan.base_objective:,.1f}", f"{plan.objective:,.1f}", "yes" if plan.feasible else "NO")
    return (
        name,
        plan.verification.of_states,
        len(plan.devices),
        *values,
        plan.evaluations,
        f"{plan.seconds:.1f}",
        target,
    )


def security() -> Rows:
    net = pf.networks.eladl14()
    yield plan_row("Eladl, 14 buses", pf.allocate(net, **pf.networks.eladl14_study(net)), 120)
    net, levels = case("case118_ieee"), pf.Scenarios.levels(load={1.0: 12, 0.75: 6, 0.5: 6})
    outages = most_loaded_lines(net, 30, scenarios=levels)
    yield plan_row(
        "case118_ieee, ten TCSCs",
        pf.allocate(net, devices="tcsc", max_devices=10, scenarios=levels, contingencies=outages, **APPARENT),
        120,
    )


def growth_with_states() -> Rows:
    """One plan of two priced TCSCs, sized and scored."""
    net, first = case("case30_ieee"), None
    for count in (10, 100, 1000):
        states = StateSet.of(
            pf.Study(
                net, "cost", scenarios=pf.Scenarios.levels(load=np.linspace(0.7, 1.0, count).tolist()), **APPARENT
            ),
        )
        sizer = Sizer(states, Catalogue(states, [pf.Candidates("tcsc", sites=[0, 1])]), pf.Economics())
        seconds = fastest(lambda sizer=sizer: sizer.score((0, 1)))
        yield count, f"{1e3 * seconds:.1f}", f"{seconds / first:.1f}×" if first else ""
        first = seconds


def transfer() -> Rows:
    net = pf.networks.jirapong30()
    arguments = pf.networks.jirapong_study(net, 1, 2)
    hea = pf.search.HEA(stall=None)
    runs = [
        timed(lambda seed=seed: pf.allocate(net, **arguments, method=hea, evaluator="pf", seed=seed))
        for seed in range(20)
    ]
    best = max(plan.objective for _, plan in runs)
    yield (
        "HEA by power flows, best of 20",
        runs[0][1].evaluations,
        f"{best:.3f}",
        f"{np.median([seconds for seconds, _ in runs]):.2f}",
        1,
    )
    seconds, plan = timed(lambda: pf.allocate(net, **arguments))
    yield "auto", plan.evaluations, f"{plan.objective:.3f}", f"{seconds:.2f}", 5


if __name__ == "__main__":
    warm_up()
    table("Security studies by auto", PLAN_HEADER, security())
    table("Time for a plan", ["states", "ms", "for ten times the states (target 12×)"], growth_with_states())
    table(
        "TTC from area 1 to 2, one device of each kind",
        ["method", "evaluations", "TTC, MW", "seconds a run", "target"],
        transfer(),
    )
