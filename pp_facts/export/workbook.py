"""A plan's tables as an Excel workbook."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import listed, qualified
from pp_facts.export.assumptions import assumptions, can_be_studied, has_indicators, has_security_tables, outage_table
from pp_facts.export.decision import rests_on_a_penalty
from pp_facts.files import PathLike, replacing
from pp_facts.results.summary import IN_REAL_MONEY, equipment_left_out, headline

# Excel's rows on a sheet, less the heading.
_MOST_ROWS = 1_048_575


def write_workbook(plan: AnalysedPlan, path: PathLike) -> None:
    """Write the plan's tables, a sheet each. Figures stay numbers and names stay text, never formulas."""
    try:
        from xlsxwriter import Workbook
        from xlsxwriter.exceptions import FileCreateError
    except ImportError as missing:
        raise ImportError('Workbooks need xlsxwriter. Install it with: pip install "pp_facts[excel]"') from missing
    sheets = [part for name, table in _sheets(plan) for part in _split(name, table)]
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


def _sheets(plan: AnalysedPlan) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Summary", _summary(plan)
    yield "Devices" if plan.feasible else "Closest attempt", plan.devices
    if can_be_studied(plan):
        if plan.feasible and len(plan.devices):
            yield "Contributions", plan.contributions
            if plan._details.money:
                yield ("Business case", plan.business_case.summary().rename_axis("figure").reset_index(name="value"))
                for part in ("year", "source", "month", "hour"):
                    yield f"By {part}", getattr(plan.business_case, f"by_{part}").reset_index()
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


def _summary(plan: AnalysedPlan) -> pd.DataFrame:
    rows = [
        ("recommendation", headline(plan), ""),
        ("feasible", plan.feasible, ""),
        ("objective", plan.objective_name, ""),
        ("without the plan", plan.base_objective, plan.unit),
        ("with the plan", plan.objective, plan.unit),
        ("gain", plan.gain, plan.unit),
        *_equipment_rows(plan),
        ("investment", plan.investment, "money"),
        *_penalty_rows(plan),
        *(("note", note, "") for note in (plan.reason, *equipment_left_out(plan), *plan.notes) if note),
        ("verification", str(plan.verification), ""),
        ("search", qualified(plan.standing, plan.standing_detail), ""),
        ("evaluations", plan.evaluations, ""),
        ("time", round(plan.seconds, 1), "s"),
    ]
    return pd.DataFrame(rows, columns=["item", "value", "unit"])


def _penalty_rows(plan: AnalysedPlan) -> Iterator[tuple[str, float | str, str]]:
    if rests_on_a_penalty(plan):
        yield "NPV without the penalty on broken limits", plan.business_case.npv_without_penalty, "money"
        yield "NPV with that penalty", plan.business_case.npv, "money"
        yield "note", IN_REAL_MONEY, ""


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
