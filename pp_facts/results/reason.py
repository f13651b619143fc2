"""Says why a plan is the answer, where that is to build nothing or where limits stay broken."""

import numpy as np

from pp_facts.errors import listed
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.operation.readout.diagnosis import short_table
from pp_facts.planning.conclusion import SearchResult
from pp_facts.planning.request import Request
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.existing import EquipmentGains, scope
from pp_facts.results.summary import number
from pp_facts.search import Auto
from pp_facts.search.planning import LOCAL, PROVEN, STOPPED
from pp_facts.studies.findings import runaway_units
from pp_facts.studies.study import Study

# Existing equipment is worth a word at this share of a plan's gain, or else at this share of the objective.
_NOTABLE_SHARE = 0.1
_NOTABLE_GAIN = 1e-3
# The share of feasible states from which the others are an exception.
_MOSTLY = 0.75
EQUIPMENT_LEFT_OUT = (
    "What moving existing equipment would gain was not worked out: ask for free_gain and residual_gain."
)
_ADVICE = 'To plan with that, pass controls="all".'


def reason_for(
    found: SearchResult, request: Request, before: Evaluation, after: Evaluation, equipment: EquipmentGains
) -> str:
    base_is_feasible = bool(found.study.base.feasible.all())
    if not after.feasible:
        return after.message if base_is_feasible else _why_infeasible(found, before, after, equipment)
    if equipment.mends:
        return f"{_equipment_suffices(found, equipment)} While it stays as set and nothing is built: {before._verdict}"
    if not base_is_feasible:
        return f"The plan is needed. Without it: {before._verdict}"
    return "" if found.plan else _why_nothing(found, request, before)


def _equipment_suffices(found: SearchResult, equipment: EquipmentGains) -> str:
    return (
        f"Existing equipment can do the job: moving {equipment.names or 'it'} keeps all limits with nothing built"
        f"{scope(equipment, len(found.study))}. {_ADVICE}"
    )


def equipment_notes(study: Study, gain: float, equipment: EquipmentGains) -> list[str]:
    """Says so where the equipment would take over a notable share of the plan's gain, or gain as much by itself."""
    unit = f" {study.objective.operating_unit}".rstrip()
    by_itself = f"{equipment.names or 'it'} gains {number(equipment.free)}{unit} with nothing built"
    judged = scope(equipment, len(study))
    if gain > 0 and gain - equipment.residual >= _NOTABLE_SHARE * gain:
        share = min(1 - equipment.residual / gain, 1.0)
        return [
            f"Warning: Existing equipment would take over {100 * share:.0f} % of this gain{judged}. "
            f"Moving {by_itself}, and the plan's gain is then {number(equipment.residual)}. {_ADVICE}"
        ]
    bar = _NOTABLE_SHARE * gain if gain > 0 and not study.objective.per_investment else _NOTABLE_GAIN * study.scale
    if equipment.free >= bar:
        return [f"Moving {by_itself}{judged}. {_ADVICE}"]
    return []


def _why_infeasible(found: SearchResult, before: Evaluation, after: Evaluation, equipment: EquipmentGains) -> str:
    """One line of sentences, and under it the table of the limits that stay broken."""
    sentences = [before._verdict]
    if found.plan:
        sentences.append("The devices below remove most of the violation, but not all.")
    elif before._cause.for_devices:
        sentences.append("No plan that was tried comes close.")
    if equipment.mends:
        sentences.append(_equipment_suffices(found, equipment))
    elif before._cause.for_devices:
        shedding = ", or shedding_price" if found.study.objective.money else ""
        sentences.append(f"Allow more devices, wider ranges or a larger budget{shedding}.")
        if found.study.base.feasible.mean() > _MOSTLY and not found.study.objective.worst_case:
            sentences.append("With a violation_price, the few states that nothing mends do not void the study.")
    table = [short_table(after.violations)] if len(after.violations) else []
    return "\n".join([" ".join(sentences), *table])


def _why_nothing(found: SearchResult, request: Request, before: Evaluation) -> str:
    sizer = found.sizer
    if artefact := runaway_units(sizer.study):
        return f"No device is offered: {artefact}"
    if found.standing.level == STOPPED:
        return f"No device had been found to pay when the search was stopped ({found.standing.detail})."
    if request.max_devices == 0 or not len(sizer.catalogue):
        return "No device was allowed."
    if found.standing.level not in (PROVEN, LOCAL) and not isinstance(request.method, Auto):
        return 'None of the plans that were scored does better than the net as it stands. method="auto" may find one.'

    congested = before.binding.query("limit == 'flow' and shadow_price > 0")
    if len(congested):
        return f"There is congestion on {listed(congested.name, 3)}, but {_none_pays((found.estimate or found).sizer)}."
    state = " in the state that counts most" if len(sizer.study) > 1 else ""
    return f"No branch is congested{state}, and {_none_pays((found.estimate or found).sizer)}."


def _none_pays(sizer: Sizer) -> str:
    study = sizer.study
    no_device = "no device" if sizer.cost_model.budget is None else "no device within the budget"
    if sizer.economics is None or not study.objective.money:
        return f"{no_device} improves the {study.objective.name} by more than a negligible amount"
    verdict = f"{no_device} saves as much as it costs"
    gain, price = candidate_sensitivities(sizer, study.base)
    nearest = int((gain / np.maximum(price, 1e-9)).argmax())
    if gain[nearest] > price[nearest]:  # the estimate promised more than the OPF found
        return verdict
    return (
        f"{verdict}: the nearest, a {sizer.catalogue.describe((nearest,))}, would save at most about "
        f"{number(gain[nearest])} per h at full size, for {number(price[nearest])} per h"
    )
