"""The pieces that the report is written in."""

import math
from collections.abc import Iterable, Iterator
from html import escape
from typing import Any

import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import qualified
from pp_facts.results.summary import html_table, number

MOST_ROWS = 15


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def table_of(columns: dict[str, Any], left: int = 1) -> str:
    """The first `left` columns are words, and the rest figures."""
    table = pd.DataFrame({name: list(values) for name, values in columns.items()})
    return f'<div class="table">{html_table(table, list(columns)[left:])}</div>'


def money(value: float) -> str:
    return f"{round(value):,}" if math.isfinite(value) else "–"


def figure(value: float) -> str:
    return number(value) if math.isfinite(value) else "–"


def in_unit(plan: AnalysedPlan, heading: str) -> str:
    return qualified(heading, plan.unit)


def rows_left_out(table: pd.DataFrame) -> Iterator[str]:
    if len(table) > MOST_ROWS:
        yield paragraph(f"And {len(table) - MOST_ROWS:,} more.", "quiet")


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def rounded(value: float) -> str:
    """An estimate of money, to three digits."""
    return money(float(f"{value:.3g}"))
