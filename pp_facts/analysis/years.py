"""A plan over the years: which devices exist when, and the figures of the years that were not studied."""

from collections.abc import Callable, Sequence

import numpy as np

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.elements.tables import Device
from pp_facts.errors import listed, warn_user
from pp_facts.investment.cost_model import plants_cost
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.stages import share_from
from pp_facts.kernels.records import Array
from pp_facts.results.figures import year_in_words
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.staged_solution import StagedSolution
from pp_facts.studies.state_set import StateSet


class _StagedEvaluation(Evaluation):
    """Its `_running_cost` is the mean over the years studied. Each of its `_stages` has its own."""

    _stages: dict[int, Evaluation]

    def __init__(
        self, states: StateSet, solution: StagedSolution, devices: tuple[Device, ...], economics: Economics | None
    ) -> None:
        stages = {}
        for first, stage in solution.stages.items():
            existing = tuple(
                device for device, year in zip(devices, solution.build_years, strict=True) if year <= first
            )
            stages[first] = evaluation_with(states, stage, existing, economics)
        running_cost = sum(
            share_of_hours(states.study.scenarios, year) * plants_cost(states, economics, [device])
            for device, year in zip(devices, solution.build_years, strict=True)
        )
        super().__init__(states, solution, devices, running_cost)
        vars(self)["_stages"] = stages


def evaluation_with(
    states: StateSet, solution: StudySolution, devices: tuple[Device, ...], economics: Economics | None
) -> Evaluation:
    """Of a solution with these new devices. The `economics` price the plants' fuel."""
    if isinstance(solution, StagedSolution):
        return _StagedEvaluation(states, solution, devices, economics)
    return Evaluation(states, solution, devices, plants_cost(states, economics, devices))


def stages_of(evaluation: Evaluation) -> dict[int, Evaluation]:
    """By the year in which a stage starts: all states with the devices that exist then."""
    return evaluation._stages if isinstance(evaluation, _StagedEvaluation) else {0: evaluation}


def build_years_of(evaluation: Evaluation) -> tuple[int, ...]:
    solution = evaluation._solution
    return solution.build_years if isinstance(solution, StagedSolution) else (0,) * len(evaluation._devices)


def share_of_hours(scenarios: Scenarios, first: int) -> float:
    """That of the years from the `first` on, in all that are studied."""
    return float(scenarios.hours[scenarios.years >= first].sum() / scenarios.hours.sum())


def mean_costs(costs: Sequence[DeviceCosts], after: Evaluation, economics: Economics) -> DeviceCosts:
    """Of all its devices, from the `costs` of each if built at once. Yearly costs are means of the years studied."""
    scenarios = after._states.study.scenarios
    return DeviceCosts.total(
        economics._built_in(year, own).for_a_share(share_of_hours(scenarios, year))
        for own, year in zip(costs, build_years_of(after), strict=True)
    )


def level_running_cost(evaluation: Evaluation, economics: Economics) -> float:
    """The plants' fuel, as a level amount an hour that has the same present value."""
    stages = stages_of(evaluation)
    added = np.diff([stage._running_cost for stage in stages.values()], prepend=0.0)
    return float(added @ [share_from(first, economics) for first in stages])


def in_each_year(evaluation: Evaluation, figure: Callable[[Evaluation], Array], years: Array) -> Array:
    """The sum of a `figure` by state in any `years`. Each is interpolated with the devices of its own stage."""
    studied, position = np.unique(evaluation._states.table.year, return_inverse=True)
    sums = np.zeros(len(years))
    for first, stage in stages_of(evaluation).items():
        later = years >= first
        sums[later] = np.interp(years[later], studied, np.bincount(position, figure(stage)))
    return sums


def studied_in_words(scenarios: Scenarios) -> str:
    """Which years were studied, and what stands for the others."""
    studied = scenarios._studied_years
    if len(studied) == 1:
        return "One year was studied, and all others repeat it."
    if studied[-1] < len(studied):
        return f"The first {len(studied)} years were studied, and later ones repeat the last."
    rules = ["earlier ones repeat the first"] * bool(studied[0])
    rules += ["those between are interpolated"] * bool((np.diff(studied) > 1).any())
    years = listed(studied + scenarios._table.first_year)
    return f"The years {years} were studied; {', '.join(rules)}, and later ones repeat the last."


def year_notes(study: StudyDefinition, economics: Economics) -> list[str]:
    """Where the NPV counts other years than those that were studied, beyond repeating the last."""
    studied = study.scenarios._studied_years
    has_gaps = study.objective.money_weight and 1 < len(studied) <= studied[-1]
    notes = [studied_in_words(study.scenarios)] if has_gaps else []
    return notes + [f"Warning: {fault}" for fault in past_the_horizon(study, economics)]


def past_the_horizon(study: StudyDefinition, economics: Economics) -> list[str]:
    """A sentence if studied years lie there. A single one stands for all years, whatever its date."""
    studied = study.scenarios._studied_years
    beyond = studied[studied >= economics.lifetime_years]
    if not (study.objective.money_weight and len(studied) > 1 and len(beyond)):
        return []
    return [
        f"lifetime_years={economics.lifetime_years:g} ends before "
        f"{year_in_words(beyond[0], study.scenarios._table.first_year)}. The NPV counts no year from then on, though "
        f"the means do and their limits must hold. To count them all, pass lifetime_years={studied[-1] + 1}."
    ]


def warn_of_the_horizon(study: StudyDefinition, economics: Economics) -> None:
    """For an answer that has no notes."""
    for fault in past_the_horizon(study, economics):
        warn_user(fault)
