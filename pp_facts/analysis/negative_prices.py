"""What a plan says where higher losses would earn money."""

import numpy as np

from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.results.figures import in_money

# A share of the plan's benefit that is not worth a word.
_TRACE = 1e-3


def negative_price_notes(plan: SolvedPlan) -> list[str]:
    states = plan.states
    if not (states.has_negative_prices and states.objective.money):
        return []
    solution = plan.levelised(plan.after)
    if not solution.feasible.all():
        return []
    hours = states.time_shares @ (states.base.figures.negative_price > 0)
    note = f"Prices are negative in {100 * hours:.3g} % of the time, and higher losses then earn money."
    note += " No device is chosen or sized for that."
    burnt = states.total(states.gain_from_higher_losses(solution))
    if burnt > _TRACE * np.abs(states.total(states.base.cost - solution.cost)) and states.capital_charge:
        amount = in_money(burnt / states.capital_charge, plan.search.financing.currency)
        note += f" Even so, {amount} of the NPV comes from higher losses: see business_case.by_source."
    return [note]
