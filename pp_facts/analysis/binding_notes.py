"""Says where a range, a count or the budget holds a plan back, and what relaxing it is worth."""

from collections import Counter
from decimal import ROUND_DOWN, Context

from pp_facts.elements.tables import Device
from pp_facts.errors import listed
from pp_facts.planning.options import SearchOptions
from pp_facts.planning.relaxed_limits import Binding, Limit, binding_limits
from pp_facts.planning.rounds import Choice
from pp_facts.results.figures import in_money, number, range_in_words
from pp_facts.results.summary import with_titles

NOT_RELAXED = "Whether a range, a count or the budget binds was not worked out, since the search was stopped."
_OF_STAGES = "Whether a range, a count or the budget binds is not worked out for stages. To see, relax it and compare."


def binding_notes(choice: Choice, search: SearchOptions) -> list[str]:
    """None where genes hold the dispatch for a user's function: an OPF's scores do not compare with theirs."""
    if search.evaluator == "pf" and not choice.answer.states.objective.solved_by_opf:
        return []
    if choice.answer.build_years:
        return [_OF_STAGES]
    is_feasible = choice.answer.scored.feasible
    notes = []
    for binding in binding_limits(choice, search.max_devices):
        if binding.own.feasible != is_feasible:  # the finalists' sample has misjudged it
            continue
        if worth := _worth(binding, choice, search.financing.currency):
            notes.append(f"{_relaxation(binding, choice, search)} {worth}.")
    return notes


def _relaxation(binding: Binding, choice: Choice, search: SearchOptions) -> str:
    asked = choice.finalists.sizer.catalogue
    if binding.limit is Limit.RANGE:
        own, wider = (catalogue.templates[binding.group] for catalogue in (asked, binding.catalogue))
        return f"The {own.kind.title}'s range binds ({_ranges(own)}): with {_ranges(wider)},"
    if binding.limit is Limit.BUDGET:
        budget, price = (
            in_money(money, search.financing.currency)
            for money in (search.financing.budget or 0.0, _roughly(binding.better.investment))
        )
        return f"The budget of {budget} binds: for about {price},"
    limits = [f"max_devices={search.max_devices}"] if len(binding.plan) > search.max_devices else []
    for group, count in Counter(asked.group[list(binding.plan)].tolist()).items():
        if count > asked.max_count[group]:
            limits.append(f"the {asked.templates[group].kind.title}'s max_count={asked.max_count[group]}")
    further = with_titles(asked.describe(sorted(set(binding.plan) - set(choice.answer.plan))))
    return f"The number of devices binds ({listed(limits)}): with one more, {further},"


def _ranges(template: Device) -> str:
    if "rating_factor" in template.row:
        return f"ratings × {template.row['rating_factor']:g}"
    return ", ".join(range_in_words(part, template.row) for part in template.parts)


def _worth(binding: Binding, choice: Choice, currency: str) -> str:
    """Empty where only a price has fallen that the objective does not count."""
    scoring = choice.finalists.sizer.scoring
    states = scoring.states
    objective = states.objective
    own = binding.own
    better = binding.better
    if not own.feasible:
        return "all limits could be kept"
    if objective.money and states.capital_charge and choice.finalists.sizer.economics:
        npv = _roughly((own.score - better.score) / states.capital_charge)
        return f"the NPV would rise by about {in_money(npv, currency)} or more"
    if objective.is_excess and own.cost <= 0:
        return f"the fix would cost about {in_money(_roughly(own.investment - better.investment), currency)} less"
    gain = objective.sign * (scoring.fitness(own) - scoring.fitness(better))
    with_unit = f"{number(_roughly(gain))} {objective.unit}".rstrip()
    return f"the gain would rise by about {with_unit} or more" if gain > 0 else ""


def _roughly(value: float) -> float:
    """To three digits, and never up."""
    return float(Context(3, ROUND_DOWN).create_decimal(float(value)))
