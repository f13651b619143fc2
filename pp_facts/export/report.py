"""One self-contained HTML page for those who decide on a plan."""

import base64
import io
import math
from collections.abc import Callable, Iterator
from html import escape
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from pp_facts import plotting
from pp_facts.elements.kinds import KINDS
from pp_facts.errors import counted, listed, qualified
from pp_facts.export.assumptions import assumptions, can_be_studied, has_security_tables, price_terms
from pp_facts.files import PathLike, replacing
from pp_facts.investment.economics import years_of_life
from pp_facts.results.existing import scope
from pp_facts.results.result import PlanResult
from pp_facts.results.summary import device_rows, headline, html_table, kind_name, number, payback, price_of_gain
from pp_facts.search.planning import HEURISTIC, LOCAL, PROVEN, STOPPED
from pp_facts.studies.objectives.custom import Custom

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:58rem;margin:2rem auto;
padding:0 1rem;overflow-wrap:break-word}
h1{margin:0 0 .5rem;line-height:1.2}h2{margin:2.2rem 0 .5rem;font-size:1.25rem;border-bottom:1px solid #ccc}
.table{overflow-x:auto}table{border-collapse:collapse;width:100%;font-size:.92rem;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .6rem;border-bottom:1px solid #e6e6e6;vertical-align:top}th{color:#555}
th::first-letter{text-transform:uppercase}
.cards{display:flex;flex-wrap:wrap;gap:.7rem;margin:1rem 0}
.cards div{flex:1 1 9rem;background:#eef4f9;padding:.6rem .9rem}.cards b{display:block;font-size:1.3rem}
.warning{border-left:5px solid #D55E00;background:#fdf1e8;padding:.6rem .9rem}
.quiet,figcaption{color:#555;font-size:.9rem}figure{margin:1.2rem 0}img{max-width:100%;height:auto}
@media print{body{margin:0;font-size:11pt}figure,tr{break-inside:avoid}h2{break-after:avoid}}
"""
_STANDINGS = {
    PROVEN: "Every allowed plan was scored, and none is better.",
    LOCAL: "No single change that was tried improves this plan. A quite different one could be better.",
    HEURISTIC: "This is the best plan that the search found. A better one may exist.",
    STOPPED: "The search was stopped before it had finished. A longer one may find a better plan.",
}
_MOST_ROWS = 15


def write_report(plan: PlanResult, path: PathLike) -> None:
    """Write the plan as one HTML page that needs no other file. Without matplotlib it has no pictures."""
    name = str(plan._provenance.net.name or "")
    title = f"FACTS allocation for {name}" if name else "FACTS allocation"
    sections = {
        "Business case": _business_case,
        "What each device adds": _contributions,
        "What the grid already owns": _existing_equipment,
        "Security against outages": _security,
        "Limits that are still broken": _violations,
        "Findings about the net": _findings,
        "The grid": _pictures,
        "Runners-up": _runners_up,
        "How sure the search is": _search,
        "Verification": _verification,
        "Assumptions": _assumptions,
    }
    body = [_text(title, "quiet"), *_recommendation(plan)]
    for heading, section in sections.items():
        if parts := list(section(plan)):
            body += [f"<h2>{heading}</h2>", *parts]
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>"
    )
    with replacing(path) as scratch:
        scratch.write_text("\n".join([head, *body, "</body></html>\n"]), encoding="utf-8")


def _text(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _table(columns: dict[str, Any], left: int = 1) -> str:
    """The first `left` columns are words, and the rest figures."""
    table = pd.DataFrame({name: list(values) for name, values in columns.items()})
    return f'<div class="table">{html_table(table, list(columns)[left:])}</div>'


def _money(value: float) -> str:
    return f"{round(value):,}" if math.isfinite(value) else "–"


def _figure(value: float) -> str:
    return number(value) if math.isfinite(value) else "–"


def _in_unit(plan: PlanResult, heading: str) -> str:
    return qualified(heading, plan.unit)


def _has_business_case(plan: PlanResult) -> bool:
    return plan.feasible and plan._provenance.has_business_case and len(plan.devices) > 0


def _recommendation(plan: PlanResult) -> Iterator[str]:
    yield f"<h1>{escape(headline(plan) if plan.feasible else 'No feasible plan was found')}</h1>"
    if plan.feasible:
        cards = "".join(f"<div>{escape(name)}<b>{escape(value)}</b></div>" for name, value in _key_figures(plan))
        yield f'<div class="cards">{cards}</div>'
        objective = plan._provenance.objective or Custom  # a file has lost a user's own
        yield _text(f"{objective.aim} {_outcome(plan)}")
    else:
        yield _text("Nothing here is a recommendation: no plan that was tried keeps within all limits.", "warning")
    cause = plan.reason.partition("\n")[0]  # its table has a section of its own
    for note in filter(None, (cause, *plan.notes)):
        if not note.startswith("Note: "):  # those are among the findings below
            yield _text(note, "warning" if note.startswith("Warning: ") else "")
    if plan.feasible and plan.standing == STOPPED:
        yield _text(_STANDINGS[STOPPED], "warning")
    if len(plan.devices):
        if not plan.feasible:
            yield _text("These devices come closest, and are not enough:")
        rows = device_rows(plan)
        yield _table({name: rows[name] for name in ("device", "where", "range", "rating", "investment")}, 3)
        kinds = [KINDS[name] for name in plan.devices.kind.unique()]
        terms = [f"{kind.title}: {kind.description}." for kind in kinds if kind.description]
        yield _text(" ".join([*terms, "Money is in the currency of the net's costs."]), "quiet")
        prices = dict(price_terms(plan._provenance.request))
        if caveats := [prices[name] for name in ("Date of prices", "Small devices") if name in prices]:
            yield _text(" ".join(["Check the prices before deciding.", *caveats]), "warning")


def _key_figures(plan: PlanResult) -> Iterator[tuple[str, str]]:
    if not len(plan.devices):
        yield plan.objective_name.capitalize(), f"{number(plan.objective)} {plan.unit}"
        return
    yield "Investment", _money(plan.investment) if plan._provenance.request["economics"] else "not priced"
    if math.isnan(plan.base_objective):
        yield f"{plan.objective_name.capitalize()} with the plan", f"{number(plan.objective)} {plan.unit}"
        yield "Without it", "infeasible"
    elif plan._provenance.has_business_case and plan.investment > 0:
        case = plan.business_case
        yield "Net benefit a year", _money(_level_net_benefit(plan))
        yield "Net present value", _money(case.npv)
        yield "Payback", payback(case.payback_years)
    else:
        yield "Gain", f"{number(plan.gain)} {plan.unit}"
        if priced := price_of_gain(plan):
            yield f"For each {priced[0]} gained", _money(priced[1])


def _level_net_benefit(plan: PlanResult) -> float:
    """Over several years a plain mean could have another sign than the NPV, so that is spread evenly instead."""
    case = plan.business_case
    if len(case.by_year) == 1:
        return case.net_benefit
    _, lived, discount = years_of_life(plan._provenance.economics, len(case.by_year))
    return case.npv / float(lived @ discount)


def _outcome(plan: PlanResult) -> str:
    if not len(plan.devices) or math.isnan(plan.base_objective):
        return ""
    priced = ", the investment included" if plan._provenance.money and plan.investment > 0 else ""
    reached, gain = (f"{number(value)} {plan.unit}".strip() for value in (plan.objective, plan.gain))
    return f"The plan takes it from {number(plan.base_objective)} to {reached}{priced}: a gain of {gain}."


def _business_case(plan: PlanResult) -> Iterator[str]:
    if not _has_business_case(plan):
        return
    case = plan.business_case
    economics = plan._provenance.economics
    priced = {
        "at the violation price": case.benefit_from_violations,
        "at the shedding price": case.benefit_from_shedding,
    }
    rows = {
        "Operating cost a year, without the plan": _money(case.cost_without),
        "Operating cost a year, with the plan": _money(case.cost_with),
        "Benefit a year": _money(case.benefit),
        **{f"of which {words}": _money(part) for words, part in priced.items() if abs(part) >= 1},
        "Yearly charge for the investment": _money(case.yearly_charge),
        "Net benefit a year": _money(case.net_benefit),
        "Net present value": _money(case.npv),
        "Benefit over cost": "–" if math.isnan(case.benefit_cost_ratio) else f"{case.benefit_cost_ratio:,.1f}",
        "Payback, not discounted": payback(case.payback_years) if case.payback_years > 0 else "–",
    }
    yield _table({"figure": rows, "value": rows.values()})
    notes = [f"Over {economics.lifetime_years:g} years at {100 * economics.interest_rate:g} % interest."]
    if len(plan._provenance.request["scenarios"]["names"]) == 1:
        notes.append("One scenario stands for all 8,760 hours of a year. If it is a peak, the benefit is overstated.")
    if math.isnan(case.cost_without):
        notes.append("Without the plan the net breaks its limits, so there is no cost to compare with.")
    if case.cost_with < 0:
        notes.append("Operating cost is net of the consumers' benefit, which makes it negative.")
    if len(case.by_year) > 1:
        notes.append("Yearly figures are means over the years studied. Later years repeat the last.")
    yield _text(" ".join(notes), "quiet")
    if len(case.by_year) > 1:
        figures = {name.replace("_", " "): map(_money, values) for name, values in case.by_year.items()}
        yield _table({"year": case.by_year.index, **figures})


def _contributions(plan: PlanResult) -> Iterator[str]:
    if not plan.feasible or len(plan.devices) < 2 or not can_be_studied(plan):
        return
    parts = plan.contributions
    unit = f" ({plan.after.unit})" if plan.after.unit else ""
    columns = {
        "device": map(kind_name, parts.kind),
        "where": parts.site,
        "investment": map(_money, parts.investment),
        f"gain{unit}": map(_contribution, parts.gain, parts.needed),
    }
    if plan._provenance.money:
        columns[f"after its price{unit}"] = map(_figure, parts.net_gain)
    yield _text("What is lost if one device is left out and the others stay. These need not add up to the gain.")
    yield _table(columns, 2)


def _contribution(gain: float, needed: bool) -> str:
    if needed:
        return "needed to keep within limits"
    return "existing equipment can do its job" if math.isnan(gain) else number(gain)


def _existing_equipment(plan: PlanResult) -> Iterator[str]:
    gains = plan._provenance.equipment
    if gains is None or not gains.names or not plan.feasible:
        return
    rows = {"Gain from moving it, with nothing built": plan.free_gain}
    if len(plan.devices):
        rows["The plan's gain while it stays as set"] = plan.gain
        rows["The plan's gain once it moves"] = plan.residual_gain
    yield _text("Taps, shunts, the slack's voltage and HVDC links cost nothing to move.")
    yield _table({"figure": rows, _in_unit(plan, "value"): map(_figure, rows.values())})
    yield _text(f"Its chief moves: {gains.names}{scope(gains, plan.verification.of_states)}.", "quiet")


def _security(plan: PlanResult) -> Iterator[str]:
    if not has_security_tables(plan):
        return
    studies = {"without the plan": plan.before, "with the plan": plan.after}
    costs = {name: study.security_cost for name, study in studies.items() if study.feasible}
    if plan._provenance.request["contingencies"]:
        yield _table({"the cost of security": costs, _in_unit(plan, "value"): map(_figure, costs.values())})
    if len(critical := plan.critical_outages.head(_MOST_ROWS)):
        columns = {"critical outage": critical.outage, "hours a year": map(_money, critical.hours)}
        yield _table(columns | {"cost a year": map(_money, critical.cost)} if plan._provenance.money else columns)
    if len(rows := plan.unsecured.head(_MOST_ROWS)):
        yield _text("No dispatch keeps these limits. Their excess is priced, not secured.", "warning")
        columns = {
            "state": rows.state,
            "outage": rows.outage.fillna("none"),
            "element": rows["name"],
            "limit": rows.limit,
        }
        excess = [f"{_figure(value)} {unit}" for value, unit in zip(rows.excess, rows.unit, strict=True)]
        yield _table(columns | {"excess": excess}, 4)
        yield from _rows_left_out(plan.unsecured)
    if plan.verification.of_outages and find_spec("matplotlib"):
        caption = "The most loaded branches after the outages."
        yield _picture(lambda ax: plotting.plot_outage_loading(plan, ax), caption, (7.0, 5.0))


def _violations(plan: PlanResult) -> Iterator[str]:
    if plan.feasible or not can_be_studied(plan) or not len(plan.violations):
        return
    rows = plan.violations.head(_MOST_ROWS)
    figures = {
        name: [f"{number(v)} {u}" for v, u in zip(rows[name], rows.unit, strict=True)] for name in ("value", "bound")
    }
    yield _table({"state": rows.state, "element": rows["name"], "limit": rows.limit, **figures}, 3)
    yield from _rows_left_out(plan.violations)


def _rows_left_out(table: pd.DataFrame) -> Iterator[str]:
    if len(table) > _MOST_ROWS:
        yield _text(f"And {len(table) - _MOST_ROWS:,} more.", "quiet")


def _findings(plan: PlanResult) -> Iterator[str]:
    if not can_be_studied(plan):
        yield from (_text(note) for note in plan.notes if note.startswith("Note: "))
    elif len(found := plan.findings):
        where = [f"net.{row.table} {listed(row.rows, 5)}" if row.table else "" for row in found.itertuples()]
        columns = {"severity": found.severity, "where": where}
        yield _table(columns | {name: found[name] for name in ("finding", "assumed", "remedy")}, 5)


def _picture(draw: Callable[[Any], Any], caption: str, size: tuple[float, float], columns: int = 1) -> str:
    # Not through pyplot, which would open a window or show the figure in a notebook.
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    png = io.BytesIO()
    draw(figure.subplots(1, columns))
    figure.savefig(png, format="png", dpi=130)
    source = base64.b64encode(png.getvalue()).decode()
    text = escape(caption)
    image = f'<img alt="{text}" src="data:image/png;base64,{source}">'
    return f"<figure>{image}<figcaption>{text}</figcaption></figure>"


def _can_draw() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


def _telling_state(plan: PlanResult) -> int:
    """A state that stays infeasible, or one that the plan mends, or else the one where it gains most."""
    before = plan.before.states
    after = plan.after.states
    for states in (after, before):
        if not states.feasible.all():
            return int(states.feasible.argmin())
    gains = plan._provenance.sign * (before.value - after.value) * after.hours
    return int(np.nan_to_num(gains.to_numpy()).argmax())


def _pictures(plan: PlanResult) -> Iterator[str]:
    if not _can_draw():
        yield _text('This report has no pictures, because matplotlib is missing: pip install "pp_facts[plot]".')
        return
    if not can_be_studied(plan):
        yield _text("The grid is not shown: the plan came from a file, which cannot hold its objective's code.")
        return
    k = _telling_state(plan)
    states = plan.after.states
    where = f" in the state “{states.index[k]}”" if len(states) > 1 else ""
    if len(plan.devices):
        shown = "How heavily each branch is loaded" if plan.feasible else "The limits that are broken"
        yield _picture(lambda ax: plotting.plot_plan(plan, ax, state=k), f"{shown}{where}.", (10, 5.2), 2)
    else:
        yield _picture(lambda ax: plotting.plot_grid(plan, ax, state=k), f"The grid as it stands{where}.", (10, 5.2))
    if not plan.feasible:
        return
    if plan._provenance.money:
        caption = f"The price of power at each bus{where}. Congestion drives the prices apart."
        yield _picture(lambda ax: plotting.plot_prices(plan, ax, state=k), caption, (10, 3.2))
        caption = "Who gains, before the investment. A load without a bid counts only with what it pays."
        yield _picture(lambda ax: plotting.plot_surplus(plan, ax), caption, (10, 3.2))
    else:
        yield _picture(lambda ax: plotting.plot_voltages(plan, ax, state=k), f"Bus voltages{where}.", (10, 3.2))


def _runners_up(plan: PlanResult) -> Iterator[str]:
    others = plan.runners_up
    if plan.feasible and len(others):
        yield _text("The next best plans that were scored. Where they come close, practical matters can decide.")
        columns = {
            "plan": others.plan,
            "investment": map(_money, others.investment),
            _in_unit(plan, plan.objective_name): map(_figure, others.objective),
        }
        yield _table(columns)


def _search(plan: PlanResult) -> Iterator[str]:
    if plan.feasible:
        yield _text(_STANDINGS.get(plan.standing, plan.standing))
    elif plan.standing != PROVEN:
        yield _text("Not every plan was scored, so a feasible one may still exist.")
    detail = f" ({plan.standing_detail})" if plan.standing_detail else ""
    effort = f"{counted(plan.evaluations, 'plan')} scored in {plan.seconds:.1f} s"
    yield _text(f"Method {plan.method}: {plan.standing}{detail}; {effort}.", "quiet")
    if plan.feasible and plan.history.objective.nunique() > 1 and _can_draw():
        caption = "The best plan so far, as the search went on."
        yield _picture(lambda ax: plotting.plot_convergence(plan, ax), caption, (10, 2.8))


def _verification(plan: PlanResult) -> Iterator[str]:
    checked = plan.verification
    if checked.passed:
        yield _text(
            f"Passed. pandapower's own power flow, run apart from the search on {checked.states:,} of "
            f"{counted(checked.of_states, 'state')}, reproduces the solution to {checked.mismatch:.0e} pu "
            f"and finds no limit exceeded by more than {max(checked.violation, 1e-9):.0e} pu."
        )
    else:
        yield _text(f"The result {'' if checked.states else 'was '}{checked}.", "warning")
    yield _text("The study covers the steady state. It says nothing on dynamics, resonance or protection.", "quiet")


def _assumptions(plan: PlanResult) -> Iterator[str]:
    names, values = zip(*assumptions(plan), strict=True)
    yield _table({"subject": names, "assumed": values}, 2)
