"""The figures of one plan at its best sizes, without a search or a replay."""

import math
from collections.abc import Iterable
from typing import Any

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.errors import InputError
from pp_facts.investment.candidates import Candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.cost_model import plants_cost
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.final_evaluation import SizedPlan
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.samples import finalists_sample
from pp_facts.results.plan import Score
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.findings import runaway_units, warn_of
from pp_facts.studies.sampling import NO_STATES


def score_of(study: StudyDefinition, devices: Iterable[Any], economics: Economics | None) -> Score:
    """It is sized as the answer of a search is, so a study that is too dear sizes it on a sample."""
    if isinstance(devices, str) or not isinstance(devices, Iterable):
        raise InputError(f'Pass the devices as a list of (kind, site), such as [("tcsc", 4)], not {devices!r}.')
    groups = [_at_one_site(device) for device in devices]
    search = SearchOptions(devices=groups or None, economics=economics)
    search.check_against(study)
    states = search.states_of(study)
    before = Evaluation(states, states.base)
    if "_has_warned" not in vars(study):  # an optimiser calls this in a loop
        warn_of(states.findings)
        vars(study)["_has_warned"] = True

    catalogue = Catalogue(states, search.devices, economics)
    plan = tuple(range(len(groups)))
    for position in plan:
        if not catalogue.addable(plan[:position])[position]:
            raise InputError(
                f"The {catalogue.describe([position])} finds its place taken. A branch holds one device, and a bus one "
                "of each kind."
            )
    sizer = Sizer(finalists_sample(states, search, NO_STATES) if plan else states, catalogue, economics)
    scored = sizer.score(plan)
    scored = sizer.from_smaller_starts(plan, sizer.resized(plan, scored, sizer.sizes_by_candidate(plan, scored)))
    answer = SizedPlan.on(states, sizer, plan, scored)

    investment = DeviceCosts.total(answer.costs).investment
    objective, _, gain = objectives_of(answer, before, evaluation_of(answer))
    if not answer.scored.feasible or math.isinf(scored.score) or math.isnan(objective):
        return Score(math.nan, math.nan, investment, False, tuple(answer.ratings))
    if runaway_units(states.base, states.objective):  # no gain over such a base case is real
        gain = math.nan
    return Score(objective, gain, investment, True, tuple(answer.ratings))


def _at_one_site(device: Any) -> Candidates:
    if not isinstance(device, tuple | list) or len(device) != 2:
        raise InputError(f'A device is (kind, site), such as ("tcsc", 4) or ("tcpst", ("trafo", 0)), not {device!r}.')
    kind, site = device
    arguments = kind.to_dict() if isinstance(kind, Candidates) else {"kind": kind}
    arguments.update(sites=[site], max_count=None)
    return Candidates(**arguments)


def evaluation_of(answer: SizedPlan) -> Evaluation:
    running_cost = plants_cost(answer.states, answer.sizer.economics, answer.devices)
    return Evaluation(answer.states, answer.solution, answer.devices, running_cost)


def objectives_of(answer: SizedPlan, before: Evaluation, after: Evaluation) -> tuple[float, float, float]:
    """With the plan and its price, without it, and the gain. NaN where the OPFs find that case infeasible."""
    scoring = answer.sizer.scoring
    objective = answer.states.objective
    without_plan = before.figures["objective"]
    with_plan = after.figures["objective"] + objective.sign * scoring.hourly_charge(answer.scored)
    if objective.per_investment:
        without_plan *= 0.0  # it stays NaN if it is
        with_plan = with_plan if math.isnan(with_plan) else scoring.objective(answer.scored)
    return with_plan, without_plan, objective.sign * (without_plan - with_plan) + 0.0
