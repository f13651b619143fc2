"""What a plan says where it was made on fewer hours than there are."""

from pp_facts.errors import counted
from pp_facts.results.result import PlanResult
from pp_facts.results.summary import number
from pp_facts.studies.study import Study, is_too_large
from pp_facts.units import HOURS_A_YEAR

_NOTABLE_DIFFERENCE = 0.1
_ADVICE = "Pass all hours as the scenarios."


def part_year_notes(study: Study) -> list[str]:
    """Only a subset of scenarios falls short of a year."""
    scenarios = study.options.scenarios
    covered = scenarios.hours.sum() / len(set(scenarios.years))
    if not study.objective.money or round(covered) >= HOURS_A_YEAR:
        return []
    return [
        f"Warning: The states cover {covered:,.0f} hours of a year. The plan is chosen as if they stood for all of it, "
        "but the business case counts only them. Scenarios(states.to_frame()) scales them to a year."
    ]


def all_hours_notes(plan: PlanResult, is_hurried: bool = False) -> list[str]:
    """Of a plan on reduced hours, with both figures: the gain, or the objective where there is none to compare."""
    provenance = plan._provenance
    study = provenance.study
    full = study.options.scenarios.full
    if full is None or not plan.feasible:
        return []
    hours = f"all {counted(len(full), 'hour')}"
    reduced = f"the {len(study.options.scenarios):,} that it was made on"
    if is_too_large(len(study.grid.nodes), len(full), len(study.outages)):
        return [f"Warning: The plan was not checked on {hours}: with these outages they are too many."]
    if is_hurried:
        return [f"Warning: The plan was not checked on {hours}, for lack of time. Call check_all_hours()."]

    before, after = provenance.on_all_hours
    if broken := int((~after._solution.feasible).sum()):
        return [f"Warning: On {hours} the plan leaves {counted(broken, 'state')} infeasible. {_ADVICE}"]
    what = f"the {plan.objective_name} is"
    on_all = after.figures["objective"]
    on_some = plan.after.figures["objective"]
    if plan.gain > 0 and before._solution.feasible.all() and not study.objective.per_investment:
        what = "the plan gains"
        more = (before.figures["objective"] - on_all) - (plan.before.figures["objective"] - on_some)
        on_some = plan.gain
        on_all = plan.gain + provenance.sign * more
    text = f"On {hours} {what} {number(on_all)} {plan.after.unit}, and {number(on_some)} on {reduced}."
    differ = abs(on_all - on_some) > _NOTABLE_DIFFERENCE * abs(on_some)
    return [f"Warning: {text} {_ADVICE}" if differ else text]
