"""A plan in a few lines, as text and as HTML."""

import math
from collections.abc import Collection, Iterable
from html import escape

import pandas as pd

from pp_facts.elements.kinds import KINDS, Part, Row
from pp_facts.errors import counted, qualified
from pp_facts.results.result import PlanResult
from pp_facts.search.planning import PROVEN, Standing


def number(value: float) -> str:
    """An objective's value, to the digits that matter."""
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def amount(plan: PlanResult, money: float) -> str:
    """With the currency, if the prices have one."""
    return f"{money:,.0f} {plan._provenance.economics.currency}".rstrip()


def kind_name(kind: str) -> str:
    """A device kind as people write it."""
    return KINDS[kind].title


def payback(years: float) -> str:
    """A payback time with its unit."""
    if math.isinf(years):
        return "not within the devices' life"
    return f"{years:.1f} years" if years >= 1 else f"{12 * years:.1f} months"


def html_table(table: pd.DataFrame, right: Collection[str] = ()) -> str:
    """A table of text, escaped and never cut short. The columns in `right` hold figures."""

    def row(tag: str, cells: Iterable[object]) -> str:
        sides = ("right" if name in right else "left" for name in table)
        pairs = zip(sides, cells, strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{_html(cell)}</{tag}>' for side, cell in pairs)

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.itertuples(index=False))
    return f"<table><thead><tr>{row('th', table)}</tr></thead><tbody>{body}</tbody></table>"


def _html(text: object) -> str:
    # A notebook typesets what lies between two dollar signs, unless they are in different elements.
    return escape(str(text)).replace("$", "<span>$</span>")


def _range(part: Part, row: Row) -> str:
    name, unit, factor = part.model.wording
    name = part.label or name
    to_three_digits = (float(f"{factor * end:.3g}") + 0.0 for end in part.range(row))  # no −0
    ends = dict.fromkeys(f"{end:g}" for end in to_three_digits)
    return f"{name} {' to '.join(ends)}{unit}"


def _rating(mvar: float) -> str:
    return f"{mvar:,.1f}" if mvar >= 0.1 else f"{mvar:.2g}"


def price_of_gain(plan: PlanResult) -> tuple[str, float] | None:
    """For an objective that is not money: a unit of gain in words, and the investment for each."""
    if plan._provenance.money or not (plan.investment > 0 and plan.gain > 0):
        return None
    objective = plan._provenance.objective
    if objective is not None and objective.per_investment:  # it is that figure already
        return None
    words, size = (objective and objective.gain_unit) or (plan.unit or "unit", 1.0)
    return words, plan.investment / (plan.gain / size)


def device_rows(plan: PlanResult) -> pd.DataFrame:
    """The devices as text, for people."""
    rows = []
    for row in plan.devices.to_dict("records"):
        kind = KINDS[row["kind"]]
        parts = kind.parts({"model": row["model"]} if isinstance(row.get("model"), str) else {})
        ranges = [_range(part, row) for part in parts if any(part.range(row))]
        ranges += [f"ratings × {row['rating_factor']:g}"] if "rating_factor" in kind.numbers else []
        rows.append(
            (
                kind_name(kind.name),
                row["site"],
                f"{_rating(row['rating_mvar'])} {kind.rating_unit}",
                f"{row['investment']:,.0f}",
                ", ".join(ranges),
            )
        )
    return pd.DataFrame(rows, columns=["device", "where", "rating", "investment", "range"])


def headline(plan: PlanResult) -> str:
    """The recommendation in a few words."""
    count = len(plan.devices)
    if not plan.feasible:
        return "No feasible plan was found"
    if not count:
        was_cut_short = Standing(plan.standing, plan.standing_detail).is_hurried
        return "No answer yet: the search was stopped before it found a device" if was_cut_short else "Build nothing"
    devices = counted(count, "device")
    return f"Build {devices} for {amount(plan, plan.investment)}" if plan.investment > 0 else f"Build {devices}"


def bound_in_words(plan: PlanResult) -> str:
    """Empty unless the bound has been sought, and says more than the standing."""
    shortfall = plan._provenance.shortfall
    if shortfall is None or not plan.feasible or plan.standing == PROVEN:
        return ""
    if shortfall.why_none:
        return f"No bound is known on what another plan could gain: {shortfall.why_none}."
    bound = f"{number(plan.gain_bound)} {plan.unit}".rstrip()
    gap = f" (gap {100 * plan.gap:.1f} %)" if len(plan.devices) else ""
    return f"No plan gains more than {bound}{gap}, as far as each OPF's optimum is global."


def findings(plan: PlanResult) -> list[str]:
    """The lines under the table."""
    lines = []
    name = plan.objective_name
    if plan.feasible and not len(plan.devices):
        lines.append(f"{name}: {number(plan.objective)} {plan.unit}")
    elif plan.feasible and math.isnan(plan.base_objective):
        lines.append(f"{name}: {number(plan.objective)} {plan.unit}; infeasible without the plan")
    elif plan.feasible:
        net = ", the investment included" if plan._provenance.money and plan.investment > 0 else ""
        lines.append(
            f"{name}: {number(plan.base_objective)} → {number(plan.objective)} {plan.unit}{net} "
            f"(gain {number(plan.gain)})"
        )
        if net and plan._provenance.has_business_case:
            case = plan.business_case
            if len(case.by_year) > 1:
                lines.append(f"That is the mean of {len(case.by_year)} years. The plan is chosen by its NPV:")
            lines.append(
                f"payback {payback(case.payback_years)}, NPV {amount(plan, case.npv)}, "
                f"benefit over cost {case.benefit_cost_ratio:.3g}"
            )
        if priced := price_of_gain(plan):
            lines.append(f"each {priced[0]} gained costs {priced[1]:,.0f}")
    if plan.feasible and plan.reason:
        lines.append(plan.reason)
    lines += [*plan.notes, *plan._provenance.caveats]
    if bound := bound_in_words(plan):
        lines.append(bound)
    if plan.verification.states:
        lines.append(str(plan.verification))
    standing = qualified(plan.standing, plan.standing_detail)
    return [*lines, f"{plan.method}: {standing}; {plan.evaluations:,} evaluations in {plan.seconds:.1f} s"]


def as_text(plan: PlanResult) -> str:
    """The summary for a terminal."""
    table = [device_rows(plan).to_string(index=False)] if len(plan.devices) else []
    reason = [] if plan.feasible else [plan.reason]
    return "\n".join([headline(plan), *reason, *table, *findings(plan)])


def as_html(plan: PlanResult) -> str:
    """The summary for a notebook."""
    table = html_table(device_rows(plan), ("rating", "investment")) if len(plan.devices) else ""
    lines = "<br>".join(map(_html, findings(plan)))
    if not plan.feasible:
        cause, _, broken = plan.reason.partition("\n")
        table = f"<p>{_html(cause)}</p><pre>{_html(broken)}</pre>{table}"
    return f"<div><p><strong>{_html(headline(plan))}</strong></p>{table}<p>{lines}</p></div>"
