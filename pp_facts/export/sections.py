"""The sections of a report after its first page, in their order, and those on how far it can be trusted."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pp_facts import plotting
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import counted, listed
from pp_facts.export.assumptions import assumptions, can_be_studied, has_security_tables
from pp_facts.export.blocks import (
    MOST_ROWS,
    Block,
    Paragraph,
    Picture,
    figure,
    in_unit,
    money,
    rows_left_out,
    table_of,
)
from pp_facts.export.case import (
    alternatives_section,
    benefit_section,
    business_case_section,
    cash_flow_section,
    contributions_section,
    existing_equipment_section,
    risk_section,
)
from pp_facts.export.decision import how_sure
from pp_facts.export.pictures import can_draw, the_grid
from pp_facts.results.figures import number
from pp_facts.results.summary import with_titles
from pp_facts.termination import PROVEN

_OF_AN_OUTAGE = {"hours": "hours critical", "unsecured_hours": "hours over a limit", "cost": "cost"}


def sections(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> dict[str, list[Block]]:
    """Those that have something to say, by their headings."""
    security = "Security against outages" if plan._solved.request["contingencies"] else "Limits broken at a price"
    all_sections = {
        "Business case": business_case_section(plan),
        "Cash flows": cash_flow_section(plan),
        "What changes": benefit_section(plan),
        "Alternatives": alternatives_section(plan, brief),
        "Risk": risk_section(plan, futures, brief),
        "What each device adds": contributions_section(plan),
        "What the grid already owns": existing_equipment_section(plan, brief),
        security: _security(plan),
        "Limits that are still broken": _violations(plan),
        "Findings about the net": _findings(plan),
        "The grid": the_grid(plan),
        "Runners-up": _runners_up(plan),
        "How sure the search is": _search(plan),
        "Verification": _verification(plan),
        "Assumptions": _assumptions(plan),
    }
    return {heading: blocks for heading, section in all_sections.items() if (blocks := list(section))}


def _security(plan: AnalysedPlan) -> Iterator[Block]:
    if not has_security_tables(plan):
        return
    studies = {"without the plan": plan.before, "with the plan": plan.after}
    costs = {name: study.security_cost for name, study in studies.items() if study.feasible}
    if plan._solved.request["contingencies"]:
        yield table_of({"the cost of security": costs, in_unit(plan, "value"): map(figure, costs.values())})
    yield from _critical_outages(plan)
    if len(rows := plan.unsecured.head(MOST_ROWS)):
        yield Paragraph("These limits cost more to keep than their price, or cannot be kept at all.", "warning")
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
        yield Paragraph("The study waives these: after an outage each limit is raised to that level.", "warning")
        levels = [
            f"{figure(level)} {unit}" if unit else "left out" for level, unit in zip(rows.level, rows.unit, strict=True)
        ]
        yield table_of({"element": rows["name"], "limit": rows.limit, "level": levels}, 2)
        yield from rows_left_out(plan.waivers)
    if plan.verification.of_outages and can_draw():
        caption = "The most loaded branches after the outages."
        yield Picture(lambda ax: plotting.plot_outage_loading(plan, ax), caption, (7.0, 5.0))


def _critical_outages(plan: AnalysedPlan) -> Iterator[Block]:
    """Side by side, since the outage that justifies a plan may no longer be critical with it."""
    studies = {"without": plan.before, "with": plan.after} if len(plan.devices) else {"without": plan.before}
    tables = {
        side: study.critical_outages.groupby("outage")[list(_OF_AN_OUTAGE)].sum()
        for side, study in studies.items()
        if study.feasible
    }
    both = pd.concat(tables, axis=1).fillna(0.0)
    if not len(both):
        return
    dearest = both.xs("cost", axis=1, level=1).max(axis=1).nlargest(MOST_ROWS).index
    columns = {"critical outage": dearest}
    for name, words in _OF_AN_OUTAGE.items():
        figures = both.loc[dearest].xs(name, axis=1, level=1)
        if figures.any(axis=None) and (name != "cost" or plan._details.money):
            columns |= {f"{words} {side} the plan": map(money, figures[side]) for side in tables}
    yield Paragraph("An outage is critical while it binds the dispatch or breaks a limit. The figures are for a year.")
    yield table_of(columns)


def _violations(plan: AnalysedPlan) -> Iterator[Block]:
    if plan.feasible or not can_be_studied(plan) or not len(plan.violations):
        return
    rows = plan.violations.head(MOST_ROWS)
    figures = {
        name: [f"{number(v)} {u}" for v, u in zip(rows[name], rows.unit, strict=True)] for name in ("value", "bound")
    }
    yield table_of({"state": rows.state, "element": rows["name"], "limit": rows.limit, **figures}, 3)
    yield from rows_left_out(plan.violations)


def _findings(plan: AnalysedPlan) -> Iterator[Block]:
    if not can_be_studied(plan):
        yield from (Paragraph(note) for note in plan.notes if note.startswith("Note: "))
    elif len(found := plan.findings):
        where = [f"net.{row.table} {listed(row.rows, 5)}" if row.table else "" for row in found.itertuples()]
        columns = {"severity": found.severity, "where": where}
        yield table_of(columns | {name: found[name] for name in ("finding", "assumed", "remedy")}, 5)


def _runners_up(plan: AnalysedPlan) -> Iterator[Block]:
    others = plan.runners_up
    if plan.feasible and len(others):
        yield Paragraph("The next best plans that were scored. Where they come close, practical matters can decide.")
        columns: dict[str, Iterable[Any]] = {
            "plan": map(with_titles, others.plan),
            "investment": map(money, others.investment),
            in_unit(plan, plan.objective_name): map(figure, others.objective),
        }
        yield table_of(columns)


def _search(plan: AnalysedPlan) -> Iterator[Block]:
    if plan.feasible:
        yield Paragraph(how_sure(plan))
    elif plan.standing != PROVEN:
        yield Paragraph("Not every plan was scored, so a feasible one may still exist.")
    detail = f" ({plan.standing_detail})" if plan.standing_detail else ""
    effort = f"{counted(plan.evaluations, 'plan')} scored in {plan.seconds:.1f} s"
    yield Paragraph(f"Method {plan.method}: {plan.standing}{detail}; {effort}.", "quiet")
    if plan.feasible and plan.history.objective.nunique() > 1 and can_draw():
        caption = "The best plan so far, as the search went on."
        yield Picture(lambda ax: plotting.plot_convergence(plan, ax), caption, (10, 2.8))


def _verification(plan: AnalysedPlan) -> Iterator[Block]:
    checked = plan.verification
    if checked.passed:
        outages = f" and after {checked.outages:,} of {checked.of_outages:,} outages" if checked.of_outages else ""
        yield Paragraph(
            f"Passed. pandapower's own power flow, run apart from the search on {checked.states:,} of "
            f"{counted(checked.of_states, 'state')}{outages}, reproduces the solution to {checked.mismatch:.0e} pu "
            f"and finds no limit exceeded by more than {max(checked.violation, 1e-9):.0e} pu."
        )
    else:
        yield Paragraph(f"The result {'' if checked.states else 'was '}{checked}.", "warning")
    yield Paragraph("The study covers the steady state. It says nothing on dynamics, resonance or protection.", "quiet")


def _assumptions(plan: AnalysedPlan) -> Iterator[Block]:
    names, values = zip(*assumptions(plan), strict=True)
    yield table_of({"subject": names, "assumed": values}, 2)
