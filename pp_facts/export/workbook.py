"""A plan's report and its tables as an Excel workbook."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import listed, qualified
from pp_facts.export.assumptions import assumptions, can_be_studied, has_indicators, has_security_tables, outage_table
from pp_facts.export.blocks import Block, Bullets, Cell, Heading, Paragraph, Table, Tiles
from pp_facts.export.decision import first_page, has_alternatives, has_business_case, has_npv, rests_on_a_penalty
from pp_facts.export.sections import sections
from pp_facts.export.verdict import verdict
from pp_facts.files import PathLike, replacing
from pp_facts.results.figures import FIGURES, RETURNS
from pp_facts.results.summary import equipment_left_out, headline, penalty_remark

# Excel's rows on a sheet, less the heading.
_MOST_ROWS = 1_048_575


def write_workbook(plan: AnalysedPlan, path: PathLike, futures: pd.DataFrame | None, brief: bool) -> None:
    """Write the plan's tables, a sheet each. Figures stay numbers and names stay text, never formulas."""
    try:
        from xlsxwriter import Workbook
        from xlsxwriter.exceptions import FileCreateError
    except ImportError as missing:
        raise ImportError('Workbooks need xlsxwriter. Install it with: pip install "pp_facts[excel]"') from missing
    sheets = [part for name, table in _sheets(plan, futures, brief) for part in _split(name, table)]
    with replacing(path) as scratch:
        # Its own scratch files go where they are removed with ours.
        book = Workbook(scratch, {"tmpdir": str(scratch.parent)})
        styles = {
            "head": book.add_format({"bold": True, "bottom": 1}),
            "large": book.add_format({"num_format": "#,##0.00"}),
            "wrapped": book.add_format({"text_wrap": True, "valign": "top", "align": "left"}),
        }
        for name, table in sheets:
            _fill(book.add_worksheet(name), table, styles)
        try:
            book.close()
        except FileCreateError as fault:
            raise fault.args[0] from None  # the OSError that it wraps


def _split(name: str, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """No sheet for an empty table, and numbered further ones for a table that is too long."""
    for number, first in enumerate(range(0, len(table), _MOST_ROWS), 1):
        yield name if number == 1 else f"{name} {number}", table.iloc[first : first + _MOST_ROWS]


def _sheets(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Summary", _summary(plan, brief)
    yield "Report", _report(plan, futures, brief)
    yield "Devices" if plan.feasible else "Closest attempt", plan.devices
    if can_be_studied(plan):
        yield from _business_sheets(plan, futures, brief)
        if has_indicators(plan):
            yield "Indicators", plan.indicators.reset_index()
        for name, study in (("without", plan.before), ("with", plan.after)):
            yield f"States {name}", study.states.reset_index()
            yield f"{'Binding' if study.feasible else 'Violations'} {name}", study.binding
        if plan._details.money:
            studies = {"without": plan.before, "with": plan.after}
            surplus = pd.DataFrame({name: study.surplus for name, study in studies.items() if study.feasible})
            yield "Surplus", surplus.rename_axis("money per h").reset_index()
        yield "Outages", outage_table(plan)
        if has_security_tables(plan):
            yield "Critical outages", plan.critical_outages
            yield "Unsecured", plan.unsecured
        yield "Waivers", plan.waivers
        if plan.feasible:
            yield "Congestion", plan.congestion
        yield "Findings", plan.findings.assign(rows=plan.findings.rows.map(lambda rows: listed(rows, 1000)))
    yield "Runners-up", plan.runners_up
    yield "History", plan.history
    yield "Assumptions", pd.DataFrame(assumptions(plan), columns=["assumption", "value"])


def _business_sheets(
    plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    if has_business_case(plan):
        figures = plan.business_case.summary().rename_axis("figure").reset_index(name="value")
        yield "Business case", figures.join(pd.DataFrame([FIGURES[name] for name in figures.figure]))
    if has_npv(plan):
        yield "Cash flows", plan.business_case.cash_flows.reset_index()
    if has_alternatives(plan, brief):
        yield "Alternatives", plan.alternatives.reset_index()
    if has_npv(plan) and not brief:
        yield "Sensitivity", plan.sensitivity.reset_index()
    if futures is not None:
        yield "Futures", futures.reset_index()
    if plan.feasible and len(plan.devices):
        yield "Contributions", plan.contributions
    for part in ("year", "source", "month", "hour") if has_business_case(plan) else ():
        yield f"By {part}", getattr(plan.business_case, f"by_{part}").reset_index()


def _report(plan: AnalysedPlan, futures: pd.DataFrame | None, brief: bool) -> pd.DataFrame:
    """The page's own words and tables, each row under its section."""
    all_sections = {"Decision": list(first_page(plan, futures, brief))} | sections(plan, futures, brief)
    rows = [[heading, *row] for heading, blocks in all_sections.items() for block in blocks for row in _rows_of(block)]
    table = pd.DataFrame(rows, dtype=object)
    return table.set_axis(["section", "content", *[""] * (table.shape[1] - 2)], axis=1)


def _rows_of(block: Block) -> list[list[Any]]:
    rows: Iterable[Iterable[Any]] = []
    match block:
        case Heading(text) | Paragraph(text):
            rows = [[text]]
        case Bullets(items):
            rows = zip(items)
        case Tiles(figures):
            rows = figures.items()
        case Table(columns):
            rows = [columns, *zip(*columns.values(), strict=True)]
    return [[cell.value if isinstance(cell, Cell) else cell for cell in row] for row in rows]


def _summary(plan: AnalysedPlan, brief: bool) -> pd.DataFrame:
    first, *reasons = (block.text for block in verdict(plan, has_alternatives(plan, brief)))
    is_beaten = not first.startswith(headline(plan))
    rows = [
        ("recommendation", first if is_beaten else headline(plan), ""),
        *(("note", reason, "") for reason in reasons),
        ("this plan", headline(plan) if is_beaten else first, ""),
        ("feasible", plan.feasible, ""),
        ("objective", plan.objective_name, ""),
        ("without the plan", plan.base_objective, plan.unit),
        ("with the plan", plan.objective, plan.unit),
        ("gain", plan.gain, plan.unit),
        *_equipment_rows(plan),
        ("investment", plan.investment, "money"),
        *_return_rows(plan),
        *(("note", note, "") for note in (plan.reason, *equipment_left_out(plan), *plan.notes) if note),
        ("verification", str(plan.verification), ""),
        ("search", qualified(plan.standing, plan.standing_detail), ""),
        ("evaluations", plan.evaluations, ""),
        ("time", round(plan.seconds, 1), "s"),
    ]
    return pd.DataFrame(rows, columns=["item", "value", "unit"])


def _return_rows(plan: AnalysedPlan) -> Iterator[tuple[str, float | str, str]]:
    names = ["npv_without_penalty"] * rests_on_a_penalty(plan) + list(RETURNS) if has_npv(plan) else []
    for name in names:
        yield FIGURES[name].name, getattr(plan.business_case, name), FIGURES[name].unit
    if rests_on_a_penalty(plan):
        yield "note", penalty_remark(plan.business_case.npv, plan.business_case.npv_without_penalty), ""


def _equipment_rows(plan: AnalysedPlan) -> Iterator[tuple[str, float, str]]:
    if plan._details.equipment is not None:
        yield "gain from moving existing equipment", plan.free_gain, plan.unit
        yield "the plan's gain once that moves", plan.residual_gain, plan.unit


def _fill(sheet: Any, table: pd.DataFrame, styles: dict[str, Any]) -> None:
    """Cell by cell with explicit types: xlsxwriter's own guess turns "=1+1" and "{=1}" into formulas."""
    sheet.freeze_panes(1, 0)
    for column, (name, values) in enumerate(table.items()):
        widest = max(len(value) if isinstance(value, str) else 14 for value in (name, *values))
        sheet.set_column(column, column, min(widest + 2, 80), styles["wrapped"] if widest > 78 else None)
        sheet.write_string(0, column, str(name), styles["head"])
        for row, value in enumerate(values, 1):
            if pd.isna(value):
                continue
            if isinstance(value, bool | np.bool_):
                sheet.write_boolean(row, column, bool(value))
            elif isinstance(value, int | float | np.number) and math.isfinite(value):
                large = isinstance(value, float) and abs(value) >= 100
                sheet.write_number(row, column, value, styles["large"] if large else None)
            else:
                sheet.write_string(row, column, str(value))
