"""A plan in a few lines, as text and as HTML."""

import math
import re
from collections.abc import Collection, Iterable, Iterator

import pandas as pd

from pp_facts.elements.kinds import KINDS
from pp_facts.errors import counted, listed, qualified
from pp_facts.results.business_case import Returns
from pp_facts.results.figures import FIGURES, RETURNS, in_money, named, number, range_in_words, year_in_words
from pp_facts.results.plan import PlanResult, relative_gap
from pp_facts.results.tables import as_html_text
from pp_facts.termination import PROVEN, Termination

EQUIPMENT_LEFT_OUT = (
    "What moving existing equipment would gain was not worked out: ask for free_gain and residual_gain."
)
OLD_PRICES = "The default prices are the papers', of about 2001. For recent ones, pass economics=Economics.recent()."

_IN_REAL_MONEY = (
    'To ask whether it pays in real money, pass waive="unsecurable" to Contingencies, or a narrower monitor=. For the '
    'cheapest fix, use objective="security".'
)
_BREAKS_LIMITS_MORE = "The plan lets limits be broken by more than before, where that saves more than the penalty."


def penalty_remark(npv: float, npv_without_penalty: float) -> str:
    """For a plan that changes the penalty on broken limits."""
    return f"Nobody pays that penalty. {_IN_REAL_MONEY if npv > npv_without_penalty else _BREAKS_LIMITS_MORE}"


def amount(plan: PlanResult, money: float) -> str:
    """With the currency, if the prices have one."""
    return in_money(money, plan._details.currency)


def kind_name(kind: str) -> str:
    """A device kind as people write it."""
    return KINDS[kind].title


def with_titles(devices: str) -> str:
    """A list such as "tcpst at line 1, svc at bus 2", with the kinds as people write them."""
    return re.sub(rf"(^|, )({'|'.join(KINDS)}) at ", lambda found: f"{found[1]}{kind_name(found[2])} at ", devices)


def html_table(table: pd.DataFrame, right: Collection[str] = ()) -> str:
    """A table of text, escaped and never cut short. The columns in `right` hold figures."""

    def row(tag: str, cells: Iterable[object]) -> str:
        sides = ("right" if name in right else "left" for name in table)
        pairs = zip(sides, cells, strict=True)
        return "".join(f'<{tag} style="text-align:{side}">{as_html_text(cell)}</{tag}>' for side, cell in pairs)

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.itertuples(index=False))
    return f"<table><thead><tr>{row('th', table)}</tr></thead><tbody>{body}</tbody></table>"


def _rating(mvar: float) -> str:
    return f"{mvar:,.1f}" if mvar >= 0.1 else f"{mvar:.2g}"


def price_of_gain(plan: PlanResult) -> tuple[str, float] | None:
    """For an objective that is not money: a unit of gain in words, and the investment for each."""
    details = plan._details
    if details.money or details.gain_unit is None or not (plan.investment > 0 and plan.gain > 0):
        return None
    words, size = details.gain_unit
    return words, plan.investment / (plan.gain / size)


def device_rows(plan: PlanResult) -> pd.DataFrame:
    """The devices as text, for people."""
    rows = []
    for row in plan.devices.to_dict("records"):
        kind = KINDS[row["kind"]]
        parts = kind.parts({"model": row["model"]} if isinstance(row.get("model"), str) else {})
        ranges = [range_in_words(part, row) for part in parts if any(part.range(row))]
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
    table = pd.DataFrame(rows, columns=["device", "where", "rating", "investment", "range"])
    if "build_year" in plan.devices:
        table.insert(2, "built in", [year_in_words(year, plan._details.first_year) for year in plan.devices.build_year])
    return table


def headline(plan: PlanResult) -> str:
    """The recommendation in a few words."""
    count = len(plan.devices)
    if not plan.feasible:
        return "No feasible plan was found"
    if not count:
        was_cut_short = Termination(plan.standing, plan.standing_detail).was_cut_short
        return "No answer yet: the search was stopped before it found a device" if was_cut_short else "Build nothing"
    devices = counted(count, "device") + _when(plan)
    return f"Build {devices} for {amount(plan, plan.investment)}" if plan.investment > 0 else f"Build {devices}"


def _when(plan: PlanResult) -> str:
    years = sorted(set(plan.devices.get("build_year", ())))
    if len(years) > 1:
        return f" in {len(years)} stages"
    return f" in {year_in_words(years[0], plan._details.first_year)}" if years else ""


def bound_in_words(plan: PlanResult) -> str:
    """Empty unless the search has sought a bound, and that says more than its status."""
    found = plan._details.optimality_gap
    if found is None or not plan.feasible or plan.standing == PROVEN:
        return ""
    if found.why_none:
        return f"No bound is known on what another plan could gain: {found.why_none}."
    bound = plan.gain + found.at_most
    with_unit = f"{number(bound)} {plan.unit}".rstrip()
    gap = f" (gap {100 * relative_gap(plan.gain, bound):.1f} %)" if len(plan.devices) else ""
    return f"No plan gains more than {with_unit}{gap}, as far as each OPF's optimum is global."


def equipment_left_out(plan: PlanResult) -> list[str]:
    return [EQUIPMENT_LEFT_OUT] if plan._details.equipment is None else []


def rivals_left_out(plan: PlanResult) -> list[str]:
    if not plan._details.untried:
        return []
    return [f"Rivals that were not tried: {listed(plan._details.untried)}. plan.alternatives compares them."]


def investment_included(plan: PlanResult) -> str:
    """To follow the objective, if that holds the devices' price."""
    return ", the investment included" if plan._details.money and plan.investment > 0 else ""


def _outcome(plan: PlanResult, returns: Returns | None) -> Iterator[str]:
    """Of a feasible plan."""
    reached = f"{number(plan.objective)} {plan.unit}"
    if not len(plan.devices):
        yield f"{plan.objective_name}: {reached}"
        return
    included = investment_included(plan)
    if math.isnan(plan.base_objective):
        yield f"{plan.objective_name}: {reached}{included}; infeasible without the plan"
        return
    yield f"{plan.objective_name}: {number(plan.base_objective)} → {reached}{included} (gain {number(plan.gain)})"
    if included and returns:
        if returns.years > 1:
            yield f"That is the mean of {returns.years} years. The plan is chosen by its NPV:"
        if rests_on_a_penalty := math.isfinite(returns.npv_without_penalty):
            real_money = amount(plan, returns.npv_without_penalty)
            yield f"{FIGURES['npv_without_penalty'].name} on broken limits: {real_money}"
        figures = (named(figure, getattr(returns, figure), plan._details.currency) for figure in RETURNS)
        yield "with the penalty: " * rests_on_a_penalty + ", ".join(figures)
        if rests_on_a_penalty:
            yield penalty_remark(returns.npv, returns.npv_without_penalty)
    if priced := price_of_gain(plan):
        yield f"each {priced[0]} gained costs {amount(plan, priced[1])}"


def _lines(plan: PlanResult, returns: Returns | None) -> list[str]:
    """Those under the table."""
    lines = [*_outcome(plan, returns), plan.reason] if plan.feasible else []
    lines += [
        *equipment_left_out(plan),
        *plan.notes,
        *plan._details.caveats,
        *rivals_left_out(plan),
        bound_in_words(plan),
    ]
    if plan.verification.states:
        lines.append(str(plan.verification))
    status = qualified(plan.standing, plan.standing_detail)
    lines.append(f"{plan.method}: {status}; {counted(plan.evaluations, 'evaluation')} in {plan.seconds:.1f} s")
    return [line for line in lines if line]


def as_text(plan: PlanResult, returns: Returns | None) -> str:
    """The summary for a terminal."""
    table = [device_rows(plan).to_string(index=False)] if len(plan.devices) else []
    reason = [] if plan.feasible else [plan.reason]
    return "\n".join([headline(plan), *reason, *table, *_lines(plan, returns)])


def as_html(plan: PlanResult, returns: Returns | None) -> str:
    """The summary for a notebook."""
    table = html_table(device_rows(plan), ("rating", "investment")) if len(plan.devices) else ""
    lines = "<br>".join(map(as_html_text, _lines(plan, returns)))
    if not plan.feasible:
        cause, _, broken = plan.reason.partition("\n")
        table = f"<p>{as_html_text(cause)}</p><pre>{as_html_text(broken)}</pre>{table}"
    return f"<div><p><strong>{as_html_text(headline(plan))}</strong></p>{table}<p>{lines}</p></div>"
