"""What a plan says where it was made on fewer hours than there are."""

from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.errors import counted
from pp_facts.results.figures import number
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.size import StudyTooLarge
from pp_facts.units import HOURS_A_YEAR


def part_year_notes(study: StudyDefinition) -> list[str]:
    share = study.scenarios._share_of_a_year
    if not study.objective.money or share >= 1:
        return []
    covered = share * HOURS_A_YEAR
    return [
        f"Warning: The states cover {covered:,.0f} hours of a year. The plan is chosen as if they stood for all of it, "
        "but the business case counts only them. Scenarios(states.to_frame()) scales them to a year."
    ]


def all_hours_note(plan: SolvedPlan, gain: float) -> str:
    """Of a plan on reduced hours, with both figures: its `gain`, or the objective where there is none to compare."""
    objective = plan.study.objective
    try:
        before, after = plan.on_all_hours
    except StudyTooLarge:
        return unchecked_note(plan.study, ": with these outages they are too many.")

    hours = _all_hours(plan.study)
    advice = "Pass all hours as the scenarios."
    if broken := int((~after._solution.feasible).sum()):
        return f"Warning: On {hours} the plan leaves {counted(broken, 'state')} infeasible. {advice}"
    what = f"the {objective.name} is"
    on_all = after.figures["objective"]
    on_some = plan.after.figures["objective"]
    if gain > 0 and before._solution.feasible.all() and not objective.per_investment:
        what = "the plan gains"
        more = (before.figures["objective"] - on_all) - (plan.before.figures["objective"] - on_some)
        on_some = gain
        on_all = gain + objective.sign * more
    reduced = f"the {len(plan.study.scenarios):,} that it was made on"
    text = f"On {hours} {what} {number(on_all)} {plan.after.unit}, and {number(on_some)} on {reduced}."
    differ = abs(on_all - on_some) > 0.1 * abs(on_some)
    return f"Warning: {text} {advice}" if differ else text


def unchecked_note(study: StudyDefinition, why: str = ", for lack of time. Call check_all_hours().") -> str:
    return f"Warning: The plan was not checked on {_all_hours(study)}{why}"


def _all_hours(study: StudyDefinition) -> str:
    return f"all {counted(len(study.scenarios.full or ()), 'hour')}"
