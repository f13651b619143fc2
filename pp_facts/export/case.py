"""The report's sections on what a plan is worth, and on what it competes with."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pp_facts import plotting
from pp_facts.analysis.existing_equipment import scope
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.analysis.years import studied_in_words
from pp_facts.errors import qualified
from pp_facts.export.assumptions import can_be_studied, has_indicators
from pp_facts.export.blocks import (
    Block,
    Cell,
    Paragraph,
    Picture,
    figure,
    in_unit,
    money,
    table_of,
)
from pp_facts.export.decision import equipment_in_report, has_alternatives, has_business_case, has_npv
from pp_facts.export.pictures import can_draw
from pp_facts.results.figures import CASH_FLOWS, FIGURES, number, shown
from pp_facts.results.summary import kind_name, with_titles

_ONLY_WHERE_THEY_COUNT = ("benefit_from_violations", "benefit_from_shedding", "upkeep", "device_losses")


def business_case_section(plan: AnalysedPlan) -> Iterator[Block]:
    if not has_business_case(plan):
        return
    case = plan.business_case
    economics = plan._solved.search.financing
    figures = case.summary()
    figures = figures[[name for name in FIGURES if name in figures and not _is_idle(name, figures[name])]]
    columns: dict[str, Any] = {
        "figure": [FIGURES[name].name for name in figures.index],
        qualified("value", economics.currency): [Cell(value, shown(name, value)) for name, value in figures.items()],
    }
    yield table_of(columns | {"meaning": [FIGURES[name].meaning for name in figures.index]}, remarks="meaning")
    notes = [f"Over {economics.lifetime_years:g} years at {100 * economics.interest_rate:g} % interest."]
    if any(plan._solved.build_years):
        notes.append("A device's yearly costs count from its build year, and the payback from the first of those.")
    if math.isnan(case.cost_without):
        notes.append("Without the plan the net breaks its limits, so there is no cost to compare with.")
    if case.cost_with < 0:
        notes.append("Operating cost is net of the consumers' benefit, which makes it negative.")
    yield Paragraph(" ".join(notes), "quiet")


def _is_idle(name: str, value: float) -> bool:
    return name in _ONLY_WHERE_THEY_COUNT and not abs(value) >= 1


def cash_flow_section(plan: AnalysedPlan) -> Iterator[Block]:
    if not has_npv(plan):
        return
    case = plan.business_case
    flows = case.cash_flows.loc[:, case.cash_flows.any()]
    columns: dict[str, Any] = {"year": flows.index}
    if first_year := plan._details.first_year:
        columns["start of"] = first_year + flows.index
    for name, values in flows.items():
        columns[CASH_FLOWS[name]] = [Cell(v, f"{v:.4f}") if name == "discount_factor" else money(v) for v in values]
    yield table_of(columns)
    timing = "Each comes at the end of its year."
    if first_year or any(plan._solved.build_years):
        timing = "A row has the investment of the year that starts, and the other flows of the year that has ended."
    studied = studied_in_words(plan._solved.study.scenarios)
    yield Paragraph(f"{timing} The present values add up to the NPV. {studied}", "quiet")


def contributions_section(plan: AnalysedPlan) -> Iterator[Block]:
    if not plan.feasible or not can_be_studied(plan):
        return
    has_years = plan._details.money and plan._solved.states.table.year.any()
    if len(plan.devices) < (1 if has_years else 2):
        return
    parts = plan.contributions
    unit = f" ({plan.after.unit})" if plan.after.unit else ""
    columns: dict[str, Any] = {
        "device": map(kind_name, parts.kind),
        "where": parts.site,
        "investment": map(money, parts.investment),
        f"gain{unit}": map(_contribution, parts.gain, parts.needed),
    }
    if plan._details.money:
        columns[f"after its price{unit}"] = map(figure, parts.net_gain)
    if has_years:
        years = plan._details.first_year + parts.pays_from_year
        columns["pays from year"] = ["none" if math.isnan(year) else f"{year:.0f}" for year in years]
    yield Paragraph("What is lost if one device is left out and the others stay. These need not add up to the gain.")
    yield table_of(columns, 2)


def _contribution(gain: float, needed: bool) -> Cell | str:
    if needed:
        return "needed to keep within limits"
    return "existing equipment can do its job" if math.isnan(gain) else figure(gain)


def existing_equipment_section(plan: AnalysedPlan, brief: bool) -> Iterator[Block]:
    gains = equipment_in_report(plan, brief)
    if gains is None or not gains.names or not plan.feasible:
        return
    rows = {"Gain from moving it, with nothing built": plan.free_gain}
    if len(plan.devices):
        rows["The plan's gain while it stays as set"] = plan.gain
        rows["The plan's gain once it moves"] = plan.residual_gain
    yield Paragraph("Taps, shunts, the slack's voltage and HVDC links cost nothing to move.")
    yield table_of({"figure": rows, in_unit(plan, "value"): map(figure, rows.values())})
    if number(gains.free) != "0":
        yield Paragraph(f"Its chief moves: {gains.names}{scope(gains, plan.verification.of_states)}.", "quiet")


def benefit_section(plan: AnalysedPlan) -> Iterator[Block]:
    if not (has_indicators(plan) and len(plan.devices)):
        return
    rows = plan.indicators
    units = rows.unit.replace("money", plan._details.currency or "money")
    figures = {name: map(money, rows[name]) for name in ("without", "with", "change")}
    yield table_of({"a year": map(qualified, rows.index, units), **figures})
    if not has_npv(plan):
        return
    case = plan.business_case
    parts = case.by_source[case.by_source.abs() >= 1]
    yield table_of({"source of the benefit": parts.index, "a year": map(money, parts)})
    yield Paragraph("Energy counts at the loads' mean nodal price of its hour. CO₂ has no price here.", "quiet")
    # A reduced hour stands for hours of other months too.
    is_reduced = bool(plan._solved.request["scenarios"]["full"])
    if len(case.by_month) > 1 and not is_reduced and can_draw():
        yield Picture(lambda ax: plotting.plot_benefit(plan, ax), "When the benefit comes.", (10, 3), 2)


def alternatives_section(plan: AnalysedPlan, brief: bool) -> Iterator[Block]:
    if not has_alternatives(plan, brief):
        return
    rows = plan.alternatives
    columns = {
        "alternative": rows.index,
        "what": map(with_titles, rows.plan),
        "investment": map(money, rows.investment),
    }
    columns[in_unit(plan, "gain")] = map(_gain_or_verdict, rows.gain, rows.feasible)
    columns |= {FIGURES[name].name: map(money, rows[name]) for name in ("npv_without_penalty", "npv") if name in rows}
    yield table_of(columns, 2)
    method = (
        f"This plan is the row “{rows.attrs['own']}”. The others come from searches of their own, with the same "
        "states, years, prices, budget and number of devices, and were checked as this plan was."
    )
    yield Paragraph(f"{method} {rows.attrs['remark']}".rstrip(), "quiet")


def _gain_or_verdict(gain: float, feasible: bool) -> Cell | str:
    return figure(gain) if feasible else "infeasible"


def risk_section(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> Iterator[Block]:
    if futures is not None:
        yield table_of(
            {"future": futures.index, "benefit a year": map(money, futures.benefit), "NPV": map(_npv, futures.npv)}
        )
    if brief or not has_npv(plan):
        return
    rows = plan.sensitivity
    settings = [
        f"{100 * low:g} and {100 * high:g} %" if name == "interest" else f"× {low:g} and {high:g}"
        for name, low, high in zip(rows.index, rows.low, rows.high, strict=True)
    ]
    figures = {"NPV, low": map(_npv, rows.npv_low), "NPV, high": map(_npv, rows.npv_high)}
    yield table_of({"assumption": rows.index, "low and high": settings, **figures}, 2)
    if count := rows.attrs["scenarios"]:
        yield Paragraph(f"Load and fuel are judged by {count} of the scenarios.", "quiet")
    if can_draw():
        caption = "The NPV of the same devices, with one assumption changed at a time."
        yield Picture(lambda ax: plotting.plot_sensitivity(plan, ax), caption, (10, 2.8))


def _npv(value: float) -> Cell | str:
    return "infeasible" if math.isnan(value) else money(value)
