"""A report's first sentence: the best of a plan and its rivals."""

import math
from collections.abc import Iterator

import pandas as pd

from pp_facts.analysis.alternatives import EXISTING, NOTHING
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import listed
from pp_facts.export.blocks import Heading, Paragraph
from pp_facts.results.figures import named, number, with_years
from pp_facts.results.summary import amount, headline, kind_name, rivals_left_out, with_titles


def verdict(plan: AnalysedPlan, has_rivals: bool) -> Iterator[Heading | Paragraph]:
    if not has_rivals:
        yield Heading(headline(plan), 1)
        yield from (Paragraph(left_out, "warning") for left_out in rivals_left_out(plan))
        return
    rows = plan.alternatives
    own = rows.loc[rows.attrs["own"]]
    best = rows.loc[rows.attrs["best"]]
    if not best.feasible:
        yield Heading(headline(plan), 1)
        yield Paragraph(f"No rival that was found keeps all limits either. {rows.attrs['remark']}".rstrip())
    elif best.name == own.name:
        yield Heading(f"{headline(plan)}: {_what(plan)}", 1)
        yield Paragraph(f"{_lead(plan, own)} {rows.attrs['remark']}".rstrip())
    else:
        yield Heading(_advice(plan, best), 1)
        lead = "That keeps all limits, which the plan that was asked for does not."
        if own.feasible and math.isnan(own.gain):
            lead = "That keeps all limits too, and seems better. The plan that was asked for keeps them"
            lead += f"{_price(plan, own)}."
        elif own.feasible:
            lead = f"That seems to pay better than the plan that was asked for: {_worth(plan, best)}"
            lead += f", against {_worth(plan, own)}."
        sentences = lead, _way_to(best, rows.attrs["best_kinds"]), rows.attrs["remark"]
        yield Paragraph(" ".join(filter(None, sentences)), "warning")
    if best.get("npv_without_penalty", 0.0) < 0 < best.get("npv", 0.0):
        loss = named("npv_without_penalty", best.npv_without_penalty, plan._details.currency)
        yield Paragraph(f"It pays only by a penalty on broken limits, which nobody pays: {loss}.", "warning")
    if best.name != own.name:
        yield Heading(f"The rest of this report is on the plan that was asked for. {headline(plan)}.", 3)


def _what(plan: AnalysedPlan) -> str:
    devices = [f"{kind_name(row.kind)} at {row.site}" for row in plan.devices.itertuples()]
    if len(set(years := plan._solved.build_years)) > 1:
        devices = [
            with_years([device], [year], plan._details.first_year) for device, year in zip(devices, years, strict=True)
        ]
    return listed(devices, 3) or "no rival does better"


def _lead(plan: AnalysedPlan, own: pd.Series) -> str:
    rivals = "the existing equipment, FACTS, lines and shunts"
    if math.isfinite(own.get("npv", math.nan)):
        without = amount(plan, own.get("npv_without_penalty", math.nan))
        real_money = (
            f"Its NPV without the penalty on broken limits is {without}. " if "npv_without_penalty" in own else ""
        )
        return f"{real_money}Of {rivals}, nothing that was found has a notably higher NPV."
    if plan._solved.study.objective.money_weight:
        return f"Of {rivals}, nothing that was found keeps the limits for less."
    return f"Of {rivals}, nothing that was found does better for the same money, or as well for less."


def _advice(plan: AnalysedPlan, best: pd.Series) -> str:
    if best.name == EXISTING:
        return f"Move the existing equipment first, at no cost: {best.plan or 'its taps, shunts and voltages'}"
    if best.name == NOTHING or best.plan == NOTHING:
        return "Doing nothing is best"
    return f"The best investment is {with_titles(best.plan)}{_price(plan, best)}"


def _price(plan: AnalysedPlan, row: pd.Series) -> str:
    return f", for {amount(plan, row.investment)}" if plan.economics else ""


def _worth(plan: AnalysedPlan, row: pd.Series) -> str:
    if math.isfinite(row.get("npv", math.nan)):
        figures = (name for name in ("npv_without_penalty", "npv") if name in row)
        return " and ".join(named(name, row[name], plan._details.currency) for name in figures)
    return f"a gain of {number(row.gain)} {plan.unit}".rstrip() + _price(plan, row)


def _way_to(best: pd.Series, kinds: list[str]) -> str:
    if best.name == EXISTING:
        return 'To see what still pays after that, plan with controls="all".'
    return f"For its own report, let the default search run to its end with devices={kinds}." if kinds else ""
