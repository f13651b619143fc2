"""The figures of one plan at its best sizes, without a search or a replay."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.years import evaluation_with, mean_costs, warn_of_the_horizon
from pp_facts.elements.finding import Finding
from pp_facts.errors import InputError
from pp_facts.investment.candidates import Candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.final_evaluation import SizedPlan
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.own_schedule import resized_for_its_schedule
from pp_facts.planning.samples import finalists_sample
from pp_facts.results.plan import Score
from pp_facts.search.planning import Sites
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.findings import runaway_units
from pp_facts.studies.sampling import NO_STATES
from pp_facts.studies.state_set import StateSet


class _Sites(NamedTuple):
    """A sizer for some kinds of device, and the number of each candidate by (kind, table, index)."""

    sizer: Sizer
    numbers: dict[tuple[int, str, int], int]


class PlanScorer:
    """Scores the plans of one study at one set of prices. An optimiser calls it in a loop, so it keeps what they share.

    A plan is sized as the answer of a search is. So a study that is too dear sizes it on a sample.
    """

    def __init__(self, study: StudyDefinition, economics: Economics | None) -> None:
        self.economics = economics
        self._study = study
        self._search = SearchOptions(devices=None, economics=economics)
        self._search.check_against(study)
        warn_of_the_horizon(study, self._search.financing)
        self._states = self._search.states_of(study)
        self._before = Evaluation(self._states, self._states.base)
        # No gain over such a base case is real.
        self._runs_away = bool(runaway_units(self._states.base, study.objective))
        self._sites: dict[tuple[str, ...], _Sites] = {}

    @property
    def findings(self) -> list[Finding]:
        return self._states.findings

    @cached_property
    def _sizing_states(self) -> StateSet:
        return finalists_sample(self._states, self._search, NO_STATES)

    def score(self, devices: Iterable[Any]) -> Score:
        if isinstance(devices, str) or not isinstance(devices, Iterable):
            raise InputError(f'Pass the devices as a list of (kind, site), such as [("tcsc", 4)], not {devices!r}.')
        sizer, plan = self._sizer_and_plan([_at_one_site(device) for device in devices])
        places = sizer.catalogue.place[list(plan)].tolist()
        if taken := [candidate for at, candidate in enumerate(plan) if places[at] in places[:at]]:
            raise InputError(
                f"The {sizer.catalogue.describe(taken[:1])} finds its place taken. A branch holds one device, and a "
                "bus one of each kind."
            )

        scored = sizer.score(plan)
        if sizer.sizes_by_cuts:
            scored = sizer.from_smaller_starts(
                plan, sizer.resized(plan, scored, sizer.sizes_by_candidate(plan, scored))
            )
        if self._states.schedules_storage and math.isfinite(scored.score):
            answer = resized_for_its_schedule(SizedPlan.on(self._states, sizer, plan, scored))
            sizer = answer.sizer
            scored = answer.scored
        investment, sizes = sizer.investment_as_scored(plan, scored)
        ratings = tuple(investment.ratings(sizes))
        objective, gain = self._figures(sizer, plan, scored) if math.isfinite(scored.score) else (math.nan, math.nan)
        unit = self._study.objective.unit
        if math.isnan(objective):
            return Score(math.nan, math.nan, investment.price(sizes), False, ratings, unit)
        return Score(objective, math.nan if self._runs_away else gain, scored.investment, True, ratings, unit)

    def _figures(self, sizer: Sizer, plan: Sites, scored: PlanScore) -> tuple[float, float]:
        """The objective and the gain. They take another solve only where the score is not the figure itself."""
        states = self._states
        is_its_cost = states.objective.solved_by_opf and not states.objective.has_own_figures
        if sizer.states is states and is_its_cost and not states.is_discounted:
            objective = sizer.scoring.objective(scored)
            return objective, states.objective.sign * (self._before.figures["objective"] - objective) + 0.0
        answer = SizedPlan.on(states, sizer, plan, scored)
        objective, _, gain = objectives_of(answer, self._before, evaluation_of(answer))
        return objective, gain

    def _sizer_and_plan(self, devices: list[Candidates]) -> tuple[Sizer, Sites]:
        """The plan has the devices' numbers in their given order."""
        if not devices:
            return self._sizer(self._states, list(self._search.devices)), ()
        kinds = [repr(device._anywhere()) for device in devices]
        by_kind = dict(sorted(zip(kinds, devices, strict=True), key=itemgetter(0)))
        key = tuple(by_kind)
        if key not in self._sites:
            self._sites[key] = self._everywhere(list(by_kind.values()))
        sizer, numbers = self._sites[key]
        named = [
            (key.index(kind), *site) for kind, device in zip(kinds, devices, strict=True) for site in device.sites or ()
        ]
        if all(name in numbers for name in named):
            return sizer, tuple(numbers[name] for name in named)
        # A site that no search would offer by itself, or else one that is refused here.
        return self._sizer(self._sizing_states, devices), tuple(range(len(devices)))

    def _everywhere(self, devices: list[Candidates]) -> _Sites:
        groups = [device._anywhere() for device in devices]
        sizer = self._sizer(self._sizing_states, groups)
        catalogue = sizer.catalogue
        names = zip(catalogue.group.tolist(), catalogue.et, catalogue.element.tolist(), strict=True)
        return _Sites(sizer, {name: number for number, name in enumerate(names)})

    def _sizer(self, states: StateSet, groups: list[Candidates]) -> Sizer:
        replace(self._search, devices=tuple(groups)).check_against(self._study)
        return Sizer(states, Catalogue(states, groups, self.economics), self.economics)


def _at_one_site(device: Any) -> Candidates:
    if not isinstance(device, tuple | list) or len(device) != 2:
        raise InputError(f'A device is (kind, site), such as ("tcsc", 4) or ("tcpst", ("trafo", 0)), not {device!r}.')
    kind, site = device
    if not isinstance(kind, Candidates):
        kind = _of_kind(kind) if isinstance(kind, str) else Candidates(kind)
    return kind._at(site)


_of_kind = cache(Candidates)


def evaluation_of(answer: SizedPlan) -> Evaluation:
    return evaluation_with(answer.states, answer.solution, answer.devices, answer.sizer.economics)


def objectives_of(answer: SizedPlan, before: Evaluation, after: Evaluation) -> tuple[float, float, float]:
    """With the plan and its price, without it, and the gain. NaN where the OPFs find that case infeasible."""
    scoring = answer.sizer.scoring
    objective = answer.states.objective
    without_plan = before.figures["objective"]
    charge = scoring.hourly_charge(answer.scored)
    if any(answer.build_years) and answer.sizer.economics:  # a score has a level amount, and the figure is a plain mean
        charge = mean_costs(answer.costs, after, answer.sizer.economics).hourly
    with_plan = after.figures["objective"] + objective.sign * charge
    if objective.per_investment:
        without_plan *= 0.0  # it stays NaN if it is
        with_plan = with_plan if math.isnan(with_plan) else scoring.objective(answer.scored)
    return with_plan, without_plan, objective.sign * (without_plan - with_plan) + 0.0
