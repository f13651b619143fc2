"""The report's sections on what a plan is worth, and on what it competes with."""

import math
from collections.abc import Iterator

import pandas as pd

from pp_facts import plotting
from pp_facts.analysis.existing_equipment import scope
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import qualified
from pp_facts.export.assumptions import can_be_studied, has_indicators
from pp_facts.export.decision import equipment_in_report, has_alternatives, has_business_case, has_npv
from pp_facts.export.html import figure, in_unit, money, paragraph, rounded, table_of
from pp_facts.export.pictures import can_draw, picture
from pp_facts.results.summary import kind_name, number, payback


def business_case_section(plan: AnalysedPlan) -> Iterator[str]:
    if not has_business_case(plan):
        return
    case = plan.business_case
    economics = plan._solved.search.financing
    priced = {
        "at the violation price": case.benefit_from_violations,
        "at the shedding price": case.benefit_from_shedding,
    }
    running = {"Upkeep a year": case.upkeep, "The devices' own losses a year": case.device_losses}
    without_penalty = {}
    if case._has_penalty:
        without_penalty["Net present value without the penalty on broken limits"] = money(case.npv_without_penalty)
    rows = {
        "Operating cost a year, without the plan": money(case.cost_without),
        "Operating cost a year, with the plan": money(case.cost_with),
        "Benefit a year": money(case.benefit),
        **{f"of which {words}": money(part) for words, part in priced.items() if abs(part) >= 1},
        "Yearly charge for the investment": money(case.yearly_charge),
        **{name: money(cost) for name, cost in running.items() if cost},
        "Net benefit a year": money(case.net_benefit),
        **without_penalty,
        "Net present value" + " with that penalty" * bool(without_penalty): money(case.npv),
        "Benefit over cost": "–" if math.isnan(case.benefit_cost_ratio) else f"{case.benefit_cost_ratio:,.1f}",
        "Payback, not discounted": payback(case.payback_years) if case.payback_years > 0 else "–",
    }
    yield table_of({"figure": rows, "value": rows.values()})
    notes = [f"Over {economics.lifetime_years:g} years at {100 * economics.interest_rate:g} % interest."]
    if not math.isclose(case.yearly_charge, case.investment * economics.recovery_factor):
        notes.append("A device that lasts longer is charged for these years of its life only.")
    if math.isnan(case.cost_without):
        notes.append("Without the plan the net breaks its limits, so there is no cost to compare with.")
    if case.cost_with < 0:
        notes.append("Operating cost is net of the consumers' benefit, which makes it negative.")
    if len(case.by_year) > 1:
        notes.append("Yearly figures are means over the years studied. Later years repeat the last.")
    yield paragraph(" ".join(notes), "quiet")
    if len(case.by_year) > 1:
        figures = {name.replace("_", " "): map(money, values) for name, values in case.by_year.items()}
        yield table_of({"year": case.by_year.index, **figures})


def contributions_section(plan: AnalysedPlan) -> Iterator[str]:
    if not plan.feasible or not can_be_studied(plan):
        return
    has_years = plan._details.money and plan._solved.states.table.year.any()
    if len(plan.devices) < (1 if has_years else 2):
        return
    parts = plan.contributions
    unit = f" ({plan.after.unit})" if plan.after.unit else ""
    columns = {
        "device": map(kind_name, parts.kind),
        "where": parts.site,
        "investment": map(money, parts.investment),
        f"gain{unit}": map(_contribution, parts.gain, parts.needed),
    }
    if plan._details.money:
        columns[f"after its price{unit}"] = map(figure, parts.net_gain)
    if has_years:
        columns["pays from year"] = ["none" if math.isnan(year) else f"{year:.0f}" for year in parts.pays_from_year]
    yield paragraph("What is lost if one device is left out and the others stay. These need not add up to the gain.")
    yield table_of(columns, 2)


def _contribution(gain: float, needed: bool) -> str:
    if needed:
        return "needed to keep within limits"
    return "existing equipment can do its job" if math.isnan(gain) else number(gain)


def existing_equipment_section(plan: AnalysedPlan, brief: bool) -> Iterator[str]:
    gains = equipment_in_report(plan, brief)
    if gains is None or not gains.names or not plan.feasible:
        return
    rows = {"Gain from moving it, with nothing built": plan.free_gain}
    if len(plan.devices):
        rows["The plan's gain while it stays as set"] = plan.gain
        rows["The plan's gain once it moves"] = plan.residual_gain
    yield paragraph("Taps, shunts, the slack's voltage and HVDC links cost nothing to move.")
    yield table_of({"figure": rows, in_unit(plan, "value"): map(figure, rows.values())})
    yield paragraph(f"Its chief moves: {gains.names}{scope(gains, plan.verification.of_states)}.", "quiet")


def benefit_section(plan: AnalysedPlan) -> Iterator[str]:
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
    yield paragraph("Energy counts at the loads' mean nodal price of its hour. CO₂ has no price here.", "quiet")
    if len(case.by_month) > 1 and can_draw():
        yield picture(lambda ax: plotting.plot_benefit(plan, ax), "When the benefit comes.", (10, 3), 2)


def alternatives_section(plan: AnalysedPlan, brief: bool) -> Iterator[str]:
    if not has_alternatives(plan, brief):
        return
    rows = plan.alternatives
    columns = {"alternative": rows.index, "what": rows.plan, "investment": map(money, rows.investment)}
    columns[in_unit(plan, "gain")] = map(_gain_or_verdict, rows.gain, rows.feasible)
    if "npv" in rows:
        columns["NPV"] = map(rounded, rows.npv)
    yield table_of(columns, 2)
    method = "The other plans come from searches of their own, and were not replayed."
    if plan._solved.states.problem.is_dear:
        method += " Their figures are estimates from a sample."
    yield paragraph(f"{method} {rows.attrs['remark']}", "quiet")


def _gain_or_verdict(gain: float, feasible: bool) -> str:
    return figure(gain) if feasible else "infeasible"


def risk_section(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> Iterator[str]:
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
        yield paragraph(f"Load and fuel are judged by {count} of the scenarios.", "quiet")
    if can_draw():
        caption = "The NPV of the same devices, with one assumption changed at a time."
        yield picture(lambda ax: plotting.plot_sensitivity(plan, ax), caption, (10, 2.8))


def _npv(value: float) -> str:
    return "infeasible" if math.isnan(value) else rounded(value)
