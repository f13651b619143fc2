"""A plan in a few lines, as text and as HTML."""

import math
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from ..elements.kinds import KINDS

if TYPE_CHECKING:
    from .plan import Plan


def number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"


def device_rows(plan: "Plan") -> pd.DataFrame:
    """The devices as text, for people."""
    rows = []
    for row in plan.devices.to_dict("records"):
        kind = KINDS[row["kind"]]
        parts = kind.parts({"model": row["model"]} if isinstance(row.get("model"), str) else {})
        ranges = [
            f"{part.setting} {low + 0.0:.3g}" + f" to {high:.3g}" * (high > low)
            for part in parts
            for low, high in [part.range(row)]
        ]
        unit = {"tcpst": "MVA", "pv": "MW", "wind": "MW"}.get(kind.name, "Mvar")
        name = kind.name if kind.stock_table and kind.name != "pv" else kind.name.upper()
        rows.append(
            (
                name,
                row["site"],
                f"{row['rating_mvar']:,.1f} {unit}",
                f"{row['investment']:,.0f}",
                ", ".join(ranges),
            )
        )
    return pd.DataFrame(rows, columns=["device", "where", "rating", "investment", "range"])


def headline(plan: "Plan") -> str:
    count = len(plan.devices)
    if not plan.feasible:
        return "No feasible plan was found" + ". These devices come closest" * (count > 0)
    return (
        f"Build {count} device{'s' * (count > 1)}" + f" for {plan.investment:,.0f}" * (plan.investment > 0)
        if count
        else "Build nothing"
    )


def findings(plan: "Plan") -> list[str]:
    """The lines under the table."""
    lines, name = [], plan.objective_name
    if plan.feasible and not len(plan.devices):
        lines.append(f"{name}: {number(plan.objective)} {plan.unit}")
    elif plan.feasible and math.isnan(plan.base_objective):
        lines.append(f"{name}: {number(plan.objective)} {plan.unit}; infeasible without the plan")
    elif plan.feasible:
        net = ", the investment included" * (plan._origin.money and plan.investment > 0)
        lines.append(
            f"{name}: {number(plan.base_objective)} → {number(plan.objective)} {plan.unit}{net} (gain {number(plan.gain)})"
        )
        if net:
            case = plan.business_case
            lines.append(
                f"payback {case.payback_years:.2g} years, NPV {case.npv:,.0f}, benefit over cost {case.benefit_cost_ratio:.3g}"
            )
    lines += [plan.reason] * bool(plan.reason) + plan.notes
    if plan.verification.states:
        lines.append(str(plan.verification))
    detail = f" ({plan.standing_detail})" * bool(plan.standing_detail)
    return [
        *lines,
        f"{plan.method}: {plan.standing}{detail}; {plan.evaluations:,} evaluations in {plan.seconds:.1f} s",
    ]


def as_text(plan: "Plan") -> str:
    table = [device_rows(plan).to_string(index=False)] if len(plan.devices) else []
    return "\n".join([headline(plan), *table, *findings(plan)])


def as_html(plan: "Plan") -> str:
    table = device_rows(plan).to_html(index=False, border=0) if len(plan.devices) else ""
    return f"<div><p><strong>{escape(headline(plan))}</strong></p>{table}<p>{'<br>'.join(map(escape, findings(plan)))}</p></div>"
