"""The last step of a search with storage, whose scores were estimates: the best plans get schedules of their own."""

from dataclasses import dataclass

from pp_facts.investment.sizing import Sizer
from pp_facts.planning.evaluator import PlanEvaluator, is_unused
from pp_facts.planning.final_evaluation import SizedPlan


@dataclass(frozen=True)
class OwnScheduleSettings:
    # The estimates rank plans well, but for near ties.
    finalists: int = 3
    # Sizes and schedule are fitted to each other in turns, while a turn adds this share to the gain.
    most_turns: int = 4
    worth_a_turn: float = 2e-3
    sizing_rounds: int = 10


SETTINGS = OwnScheduleSettings()


def best_with_own_schedule(answer: SizedPlan, finalists: PlanEvaluator) -> SizedPlan:
    """The `answer` is solved on all states. Where that is dear, it is the only plan to be."""
    states = answer.states
    if states.problem.is_dear:
        return answer
    plans = [plan for plan in finalists.leading_plans(SETTINGS.finalists) if plan and plan != answer.plan]
    in_full_use = [plan for plan in plans if not any(map(is_unused, finalists.sizes_of(plan).values()))]
    rivals = [SizedPlan.on(states, finalists.sizer, plan, finalists.known[plan]) for plan in in_full_use]
    # A rival that stays infeasible has not been checked for being a step towards a solution.
    return resized_for_its_schedule(min([answer, *(rival for rival in rivals if rival.scored.feasible)], key=_merit))


def resized_for_its_schedule(best: SizedPlan) -> SizedPlan:
    """The storages bid around the plan's schedule while it is sized again. Then they get a new one."""
    states = best.states
    if states.problem.is_dear or not (best.plan and best.sizer.sizes_by_cuts):
        return best
    for _ in range(SETTINGS.most_turns):
        sizer = Sizer(states.apart(best.solution), best.sizer.catalogue, best.sizer.economics)
        scored = sizer.score(best.plan, sizer.sizes_by_candidate(best.plan, best.scored), SETTINGS.sizing_rounds)
        if not scored.feasible or any(map(is_unused, sizer.sizes_by_candidate(best.plan, scored).values())):
            break
        resized = SizedPlan.on(states, sizer, best.plan, scored)
        added = best.scored.score - resized.scored.score
        best = resized if added > 0 else best
        if not added > SETTINGS.worth_a_turn * abs(states.base_cost.cost - best.scored.score):
            break
    return best


def _merit(sized: SizedPlan) -> float:
    return sized.sizer.scoring.with_margin(sized.scored, len(sized.plan))
