"""One self-contained HTML page for those who decide on a plan."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from pp_facts import plotting
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import counted, listed
from pp_facts.export.assumptions import assumptions, can_be_studied, has_security_tables
from pp_facts.export.case import (
    alternatives_section,
    benefit_section,
    business_case_section,
    contributions_section,
    existing_equipment_section,
    risk_section,
)
from pp_facts.export.decision import first_page, how_sure
from pp_facts.export.html import MOST_ROWS, figure, in_unit, money, paragraph, rows_left_out, table_of
from pp_facts.export.pictures import can_draw, picture, the_grid
from pp_facts.files import PathLike, replacing
from pp_facts.results.summary import number
from pp_facts.termination import PROVEN

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:58rem;margin:2rem auto;
padding:0 1rem;overflow-wrap:break-word}
h1{margin:0 0 .5rem;line-height:1.2}h2{margin:2.2rem 0 .5rem;font-size:1.25rem;border-bottom:1px solid #ccc}
h3{margin:1rem 0 .2rem;font-size:1.05rem}ul{margin:0;padding-left:1.2rem}li{margin:.15rem 0}
.table{overflow-x:auto;margin:.6rem 0}
table{border-collapse:collapse;width:100%;font-size:.92em;font-variant-numeric:tabular-nums}
th,td{padding:.3rem .6rem;border-bottom:1px solid #e6e6e6;vertical-align:top}th{color:#555}
td[style*=right]{white-space:nowrap}th::first-letter{text-transform:uppercase}
.cards{display:flex;flex-wrap:wrap;gap:.7rem;margin:1rem 0}
.cards div{flex:1 1 8rem;background:#eef4f9;padding:.6rem .8rem}.cards b{display:block;font-size:1.15em}
.warning{border-left:5px solid #D55E00;background:#fdf1e8;padding:.6rem .9rem}
.quiet,figcaption{color:#555;font-size:.9em}figure{margin:1.2rem 0}img{width:100%;height:auto}
@page{margin:16mm}
@media print{body{margin:0;padding:0;font-size:10pt;print-color-adjust:exact}header{break-after:page}
.table{overflow:visible}figure,tr{break-inside:avoid}h2,h3{break-after:avoid}}
"""


def write_report(plan: AnalysedPlan, path: PathLike, futures: Mapping[str, Any] | None, brief: bool) -> None:
    """Write the plan as one HTML page that needs no other file. Without matplotlib it has no pictures."""
    name = str(plan._solved.study._net.name or "")
    title = f"FACTS allocation for {name}" if name else "FACTS allocation"
    in_futures = None if futures is None else plan.in_futures(futures)
    sections = {
        "Business case": business_case_section(plan),
        "What changes": benefit_section(plan),
        "Alternatives": alternatives_section(plan, brief),
        "Risk": risk_section(plan, in_futures, brief),
        "What each device adds": contributions_section(plan),
        "What the grid already owns": existing_equipment_section(plan, brief),
        "Security against outages": _security(plan),
        "Limits that are still broken": _violations(plan),
        "Findings about the net": _findings(plan),
        "The grid": the_grid(plan),
        "Runners-up": _runners_up(plan),
        "How sure the search is": _search(plan),
        "Verification": _verification(plan),
        "Assumptions": _assumptions(plan),
    }
    body = ["<header>", paragraph(title, "quiet"), *first_page(plan, in_futures, brief), "</header>"]
    for heading, section in sections.items():
        if parts := list(section):
            body += [f"<h2>{heading}</h2>", *parts]
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body>"
    )
    with replacing(path) as scratch:
        scratch.write_text("\n".join([head, *body, "</body></html>\n"]), encoding="utf-8")


def _security(plan: AnalysedPlan) -> Iterator[str]:
    if not has_security_tables(plan):
        return
    studies = {"without the plan": plan.before, "with the plan": plan.after}
    costs = {name: study.security_cost for name, study in studies.items() if study.feasible}
    if plan._solved.request["contingencies"]:
        yield table_of({"the cost of security": costs, in_unit(plan, "value"): map(figure, costs.values())})
    if len(critical := plan.critical_outages.head(MOST_ROWS)):
        columns = {"critical outage": critical.outage, "hours a year": map(money, critical.hours)}
        yield table_of(columns | {"cost a year": map(money, critical.cost)} if plan._details.money else columns)
    if len(rows := plan.unsecured.head(MOST_ROWS)):
        yield paragraph("These limits cost more to keep than their price, or cannot be kept at all.", "warning")
        columns = {
            "state": rows.state,
            "outage": rows.outage.fillna("none"),
            "element": rows["name"],
            "limit": rows.limit,
        }
        excess = [f"{figure(value)} {unit}" for value, unit in zip(rows.excess, rows.unit, strict=True)]
        yield table_of(columns | {"excess": excess}, 4)
        yield from rows_left_out(plan.unsecured)
    if len(rows := plan.waivers.head(MOST_ROWS)):
        yield paragraph("The study waives these: after an outage each limit is raised to that level.", "warning")
        levels = [
            f"{figure(level)} {unit}" if unit else "left out" for level, unit in zip(rows.level, rows.unit, strict=True)
        ]
        yield table_of({"element": rows["name"], "limit": rows.limit, "level": levels}, 2)
        yield from rows_left_out(plan.waivers)
    if plan.verification.of_outages and can_draw():
        caption = "The most loaded branches after the outages."
        yield picture(lambda ax: plotting.plot_outage_loading(plan, ax), caption, (7.0, 5.0))


def _violations(plan: AnalysedPlan) -> Iterator[str]:
    if plan.feasible or not can_be_studied(plan) or not len(plan.violations):
        return
    rows = plan.violations.head(MOST_ROWS)
    figures = {
        name: [f"{number(v)} {u}" for v, u in zip(rows[name], rows.unit, strict=True)] for name in ("value", "bound")
    }
    yield table_of({"state": rows.state, "element": rows["name"], "limit": rows.limit, **figures}, 3)
    yield from rows_left_out(plan.violations)


def _findings(plan: AnalysedPlan) -> Iterator[str]:
    if not can_be_studied(plan):
        yield from (paragraph(note) for note in plan.notes if note.startswith("Note: "))
    elif len(found := plan.findings):
        where = [f"net.{row.table} {listed(row.rows, 5)}" if row.table else "" for row in found.itertuples()]
        columns = {"severity": found.severity, "where": where}
        yield table_of(columns | {name: found[name] for name in ("finding", "assumed", "remedy")}, 5)


def _runners_up(plan: AnalysedPlan) -> Iterator[str]:
    others = plan.runners_up
    if plan.feasible and len(others):
        yield paragraph("The next best plans that were scored. Where they come close, practical matters can decide.")
        columns = {
            "plan": others.plan,
            "investment": map(money, others.investment),
            in_unit(plan, plan.objective_name): map(figure, others.objective),
        }
        yield table_of(columns)


def _search(plan: AnalysedPlan) -> Iterator[str]:
    if plan.feasible:
        yield paragraph(how_sure(plan))
    elif plan.standing != PROVEN:
        yield paragraph("Not every plan was scored, so a feasible one may still exist.")
    detail = f" ({plan.standing_detail})" if plan.standing_detail else ""
    effort = f"{counted(plan.evaluations, 'plan')} scored in {plan.seconds:.1f} s"
    yield paragraph(f"Method {plan.method}: {plan.standing}{detail}; {effort}.", "quiet")
    if plan.feasible and plan.history.objective.nunique() > 1 and can_draw():
        caption = "The best plan so far, as the search went on."
        yield picture(lambda ax: plotting.plot_convergence(plan, ax), caption, (10, 2.8))


def _verification(plan: AnalysedPlan) -> Iterator[str]:
    checked = plan.verification
    if checked.passed:
        yield paragraph(
            f"Passed. pandapower's own power flow, run apart from the search on {checked.states:,} of "
            f"{counted(checked.of_states, 'state')}, reproduces the solution to {checked.mismatch:.0e} pu "
            f"and finds no limit exceeded by more than {max(checked.violation, 1e-9):.0e} pu."
        )
    else:
        yield paragraph(f"The result {'' if checked.states else 'was '}{checked}.", "warning")
    yield paragraph("The study covers the steady state. It says nothing on dynamics, resonance or protection.", "quiet")


def _assumptions(plan: AnalysedPlan) -> Iterator[str]:
    names, values = zip(*assumptions(plan), strict=True)
    yield table_of({"subject": names, "assumed": values}, 2)
