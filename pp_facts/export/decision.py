"""The report's first page: what, where, the price, the benefit, why, and what could make it wrong."""

import math
from collections.abc import Iterator

import pandas as pd

from pp_facts.analysis.alternatives import EXISTING
from pp_facts.analysis.existing_equipment import equipment_notes
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.elements.kinds import KINDS
from pp_facts.export.assumptions import can_be_studied, has_indicators, price_terms
from pp_facts.export.blocks import (
    Block,
    Bullets,
    Cell,
    Heading,
    Paragraph,
    Tiles,
    money,
    table_of,
)
from pp_facts.export.verdict import verdict
from pp_facts.results.figures import FIGURES, RETURNS, in_money, number, shown
from pp_facts.results.plan import EquipmentGains
from pp_facts.results.summary import (
    OLD_PRICES,
    amount,
    bound_in_words,
    device_rows,
    equipment_left_out,
    investment_included,
    penalty_remark,
    price_of_gain,
)
from pp_facts.termination import HEURISTIC, LOCAL, PROVEN, STOPPED, WITHIN_GAP

_STANDINGS = {
    PROVEN: "Every allowed plan was scored, and none is better.",
    WITHIN_GAP: "All plans were scored or ruled out, up to a small gap.",
    LOCAL: "No single change that was tried improves this plan. A quite different one could be better.",
    HEURISTIC: "This is the best plan that the search found. A better one may exist.",
    STOPPED: "The search was stopped before it had finished. A longer one may find a better plan.",
}
# A source of the benefit, or a limit, is named from this share on.
_WORTH_NAMING = 0.05


def has_business_case(plan: AnalysedPlan) -> bool:
    return plan.feasible and plan._details.money and can_be_studied(plan) and len(plan.devices) > 0


def has_npv(plan: AnalysedPlan) -> bool:
    return has_business_case(plan) and math.isfinite(plan.base_objective)


def rests_on_a_penalty(plan: AnalysedPlan) -> bool:
    return has_npv(plan) and plan.business_case._has_penalty


def title_of(plan: AnalysedPlan) -> str:
    name = str(plan._solved.study._net.name or "")
    return f"FACTS allocation for {name}" if name else "FACTS allocation"


def first_page(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> Iterator[Block]:
    yield from verdict(plan, has_alternatives(plan, brief))
    if plan.feasible:
        yield Tiles(dict(_key_figures(plan)))
    else:
        yield Paragraph(
            "This plan is no recommendation: none that its search tried keeps within all limits.", "warning"
        )
    yield from _devices(plan)
    yield Paragraph(" ".join(_terms(plan)), "quiet")
    yield Heading("Why", 3)
    yield Bullets(list(_reasons(plan, brief)))
    if risks := list(_risks(plan, futures, brief)):
        yield Heading("What could make it wrong", 3)
        yield Bullets(risks)


def _key_figures(plan: AnalysedPlan) -> Iterator[tuple[str, Cell | str]]:
    def in_its_unit(value: float) -> Cell:
        return Cell(value, f"{number(value)} {plan.unit}")

    def of_the_case(name: str, value: float) -> tuple[str, Cell]:
        return FIGURES[name].name, Cell(value, shown(name, value, plan._details.currency))

    if not len(plan.devices):
        yield plan.objective_name, in_its_unit(plan.objective)
        return
    yield of_the_case("investment", plan.investment) if plan.economics else ("investment", "not priced")
    if math.isnan(plan.base_objective):
        yield f"{plan.objective_name} with the plan{investment_included(plan)}", in_its_unit(plan.objective)
        yield "without it", "infeasible"
    elif has_business_case(plan) and plan.investment > 0:
        names = ("npv_without_penalty", "npv") if rests_on_a_penalty(plan) else RETURNS
        yield from (of_the_case(name, getattr(plan.business_case, name)) for name in names)
    else:
        yield "gain", in_its_unit(plan.gain)
        if priced := price_of_gain(plan):
            yield f"for each {priced[0]} gained", Cell(priced[1], amount(plan, priced[1]))


def _devices(plan: AnalysedPlan) -> Iterator[Block]:
    if not len(plan.devices):
        return
    if not plan.feasible:
        yield Paragraph("These devices come closest, and are not enough:")
    rows = device_rows(plan)
    columns = {name: rows[name] for name in ("device", "where", "built in", "range", "rating") if name in rows}
    yield table_of(columns | {"investment": map(money, plan.devices.investment)}, len(columns) - 1)


def _terms(plan: AnalysedPlan) -> Iterator[str]:
    yield f"{title_of(plan)}."
    for kind in (KINDS[name] for name in plan.devices.kind.unique()):
        if kind.description:
            yield f"{kind.title[0].upper()}{kind.title[1:]}: {kind.description}."
    if has_npv(plan):
        financing = plan._solved.search.financing
        yield f"NPV: Net present value, over {financing.lifetime_years:g} years at {100 * financing.interest_rate:g} %."
    if len(plan.devices):
        unit = dict(price_terms(plan._solved.request)).get("Money", "the currency of the net's costs")
        yield f"Money is in {unit}."


def _reasons(plan: AnalysedPlan, brief: bool) -> Iterator[str]:
    if plan.feasible:
        yield f"{plan._solved.study.objective.aim} {_outcome(plan)}".strip()
    if cause := plan.reason.partition("\n")[0]:  # its table has a section of its own
        yield cause
    if not len(plan.devices) or math.isnan(plan.gain):
        return
    if has_indicators(plan):
        yield from _bottlenecks(plan)
    if has_npv(plan) and (case := plan.business_case).benefit > 0:
        shares = (case.by_source / case.benefit).sort_values(ascending=False)
        parts = [f"{name} {100 * share:.0f} %" for name, share in shares.items() if abs(share) >= _WORTH_NAMING]
        yield f"The benefit is {in_money(case.benefit)} a year. Its sources: {', '.join(parts)}."
    if has_alternatives(plan, brief) and plan._details.money:
        npv = plan.alternatives.npv.map(in_money)
        rivals = f"{npv['FACTS']} for FACTS alone, {npv['conventional']} for lines and shunts, {npv['mix']} for both"
        yield f"The best NPV found is {rivals}, and {npv[EXISTING]} for moving what exists."


def _bottlenecks(plan: AnalysedPlan) -> Iterator[str]:
    """The limits with the highest congestion rent, without and with the plan.

    Hours alone would hide the relief: a device is often sized so that the limit still binds, at a far lower rent.
    """
    before, after = (study.congestion.set_index(["et", "element"]) for study in (plan.before, plan.after))
    dearest = before[before.rent > _WORTH_NAMING * before.rent.sum()].head(3)
    with_plan = after.reindex(dearest.index)[["hours", "rent"]].astype(float).fillna(0.0)
    limits = []
    for old, new in zip(dearest.itertuples(), with_plan.itertuples(), strict=True):
        then = f"{new.hours:,.0f} h at {100 * new.rent / old.rent:.0f} % of its rent" if new.hours else "none"
        limits.append(f"{old.name} ({old.hours:,.0f} h, then {then})")
    if limits:
        yield f"The dearest limits, and their hours a year without and with the plan: {'; '.join(limits)}."


def has_alternatives(plan: AnalysedPlan, brief: bool) -> bool:
    if brief or not can_be_studied(plan) or plan._solved.search.has_lost_prices:
        return False
    objective = plan._solved.study.objective
    return objective.solved_by_opf and not objective.per_investment


def _outcome(plan: AnalysedPlan) -> str:
    if not len(plan.devices) or math.isnan(plan.base_objective):
        return ""
    priced = investment_included(plan)
    reached, gain = (f"{number(value)} {plan.unit}".strip() for value in (plan.objective, plan.gain))
    return f"The plan takes it from {number(plan.base_objective)} to {reached}{priced}: a gain of {gain}."


def _risks(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> Iterator[str]:
    if rests_on_a_penalty(plan):
        remark = penalty_remark(plan.business_case.npv, plan.business_case.npv_without_penalty)
        yield f"The figures below include a penalty on broken limits. {remark}"
    if has_npv(plan):
        if plan.investment > 0:
            factor = shown("break_even_price_factor", plan.business_case.break_even_price_factor)
            yield f"It stops paying at {factor} times its prices."
        if not brief:
            yield from _worst_change(plan.sensitivity)
        if futures is not None and len(losing := futures.index[~(futures.npv > 0)]):
            yield f"It does not pay, or a study is infeasible, in these futures: {', '.join(map(str, losing))}."
        if len(plan._solved.request["scenarios"]["names"]) == 1:
            yield "One scenario stands for all 8,760 hours of a year. If it is a peak, the benefit is overstated."
    if len(plan.devices):
        yield from _of_prices(plan)
        if not plan._solved.request["contingencies"]:
            yield "No outage was studied."
    # Those that begin so are among the findings.
    yield from (note.removeprefix("Warning: ") for note in _notes(plan, brief) if not note.startswith("Note: "))
    if plan.feasible and plan.standing != PROVEN:
        yield how_sure(plan)


def equipment_in_report(plan: AnalysedPlan, brief: bool) -> EquipmentGains | None:
    """A report with alternatives works out what the search had no time for, unless that takes long."""
    return plan._equipment_if_quick if has_alternatives(plan, brief) else plan._details.equipment


def _notes(plan: AnalysedPlan, brief: bool) -> list[str]:
    if plan._details.equipment is None and (equipment := equipment_in_report(plan, brief)):
        return [*equipment_notes(plan._solved.states, plan.gain, equipment), *plan.notes]
    return [*equipment_left_out(plan), *plan.notes]


def how_sure(plan: AnalysedPlan) -> str:
    return f"{_STANDINGS.get(plan.standing, plan.standing)} {bound_in_words(plan)}".rstrip()


def _of_prices(plan: AnalysedPlan) -> Iterator[str]:
    terms = dict(price_terms(plan._solved.request))
    yield from (caveat for caveat in plan._details.caveats if caveat != OLD_PRICES)
    if caveats := [terms[name] for name in ("Date of prices", "Small devices") if name in terms]:
        yield " ".join(["Check the prices before deciding.", *caveats])
    elif any("assum" in terms.get(f"Price of {KINDS[kind].title}", "") for kind in plan.devices.kind):
        yield "The prices are planning figures, and partly assumptions. They are not quotes."


def _worst_change(sensitivity: pd.DataFrame) -> Iterator[str]:
    npv = sensitivity[["npv_low", "npv_high"]].stack(future_stack=True)
    name, side = npv.idxmin()
    change = f"{side.removeprefix('npv_')}er {name}"
    yield f"Of the changes tried, the worst is {change}: the NPV is then {in_money(npv.min())}."
    for name, side in npv.index[npv.isna()]:
        yield f"With {side.removeprefix('npv_')}er {name} the study is infeasible, with the plan or without."
