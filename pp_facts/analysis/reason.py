"""Says why a plan is the answer, where that is to build nothing or where limits stay broken."""

import numpy as np

from pp_facts.analysis.existing_equipment import ADVICE, scope
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.errors import listed
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.operation.readout.diagnosis import short_table
from pp_facts.planning.rounds import Choice
from pp_facts.results.figures import number
from pp_facts.results.plan import EquipmentGains
from pp_facts.search import Auto, Exhaustive
from pp_facts.studies.findings import runaway_units
from pp_facts.termination import LOCAL, PROVEN, STOPPED


def reason_for(plan: SolvedPlan, choice: Choice, equipment: EquipmentGains | None) -> str:
    base_is_feasible = bool(plan.states.base.feasible.all())
    mending = _equipment_suffices(equipment, len(plan.states)) if equipment and equipment.mends else ""
    if not plan.after.feasible:
        return plan.after.message if base_is_feasible else _why_infeasible(plan, mending)
    if mending:
        return f"{mending} While it stays as set and nothing is built: {plan.before._headline}"
    if not base_is_feasible:
        return f"The plan is needed. Without it: {plan.before._headline}"
    return "" if plan.devices else _why_nothing(plan, choice)


def _equipment_suffices(equipment: EquipmentGains, of_states: int) -> str:
    return (
        f"Existing equipment can do the job: moving {equipment.names or 'it'} keeps all limits with nothing built"
        f"{scope(equipment, of_states)}. {ADVICE}"
    )


def _why_infeasible(plan: SolvedPlan, mending: str) -> str:
    """One line of sentences, and under it the table of the limits that stay broken."""
    states = plan.states
    devices_can_help = plan.before._cause.for_devices
    sentences = [plan.before._headline]
    if plan.devices:
        sentences.append("The devices below remove most of the violation, but not all.")
    elif devices_can_help:
        sentences.append("No plan that was tried comes close.")
    if mending:
        sentences.append(mending)
    elif devices_can_help:
        shedding = ", or shedding_price" if states.objective.money else ""
        sentences.append(f"Allow more devices, wider ranges or a larger budget{shedding}.")
        if states.base.feasible.mean() > 0.75 and not states.objective.worst_case:
            sentences.append("With a violation_price, the few states that nothing mends do not void the study.")
    table = [short_table(plan.after.violations)] if len(plan.after.violations) else []
    return "\n".join([" ".join(sentences), *table])


def _why_nothing(plan: SolvedPlan, choice: Choice) -> str:
    states = plan.states
    sizer = choice.finalists.sizer
    status, detail = choice.termination
    if artefact := runaway_units(states.base, states.objective):
        return f"No device is offered: {artefact}"
    if states.objective.is_excess and plan.before.unsecured.empty:
        return "No limit is broken, so there is nothing to fix."
    if plan.search.max_devices == 0 or not len(sizer.catalogue):
        return "No device was allowed."
    if status == STOPPED:
        return f"No device had been found to pay when the search was stopped ({detail})."
    if status not in (PROVEN, LOCAL) and not isinstance(plan.search.method, Auto | Exhaustive):
        return 'None of the plans that were scored does better than the net as it stands. method="auto" may find one.'

    if choice.staged_rivals is not None:
        within = "" if sizer.cost_model.budget is None else " within the budget"
        return f"No device{within} was found to save as much as it costs, in whichever year it is built."

    binding = plan.before.binding
    congested = binding[binding.limit.astype(str).str.endswith("flow") & (binding.shadow_price > 0)]
    if len(congested):
        return f"There is congestion on {listed(congested.name, 3)}, but {_none_pays(sizer)}."
    where = " in the state that counts most" if len(states) > 1 else ""
    return f"No branch is congested{where}, and {_none_pays(sizer)}."


def _none_pays(sizer: Sizer) -> str:
    states = sizer.states
    no_device = "no device" if sizer.cost_model.budget is None else "no device within the budget"
    if sizer.economics is None or not states.objective.money_weight:
        return f"{no_device} improves the objective by more than a negligible amount"
    verdict = f"{no_device} saves as much as it costs"
    # A weighted sum has no figure in money, and at negative prices the estimate would be that of burning power.
    if not states.objective.money or states.has_negative_prices:
        return verdict
    gain, price = candidate_sensitivities(sizer, states.base)
    nearest = int((gain / np.maximum(price, 1e-9)).argmax())
    if gain[nearest] > price[nearest]:  # the estimate promised more than the OPF found
        return verdict
    return (
        f"{verdict}: the nearest, a {sizer.catalogue.describe((nearest,))}, would save at most about "
        f"{number(gain[nearest])} per h at full size, for {number(price[nearest])} per h"
    )
