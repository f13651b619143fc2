"""The pieces that a report is made of. The page and the workbook each write the same ones."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.errors import qualified
from pp_facts.results.figures import in_money, number

MOST_ROWS = 15


class Cell(NamedTuple):
    """A figure, and how the page shows it."""

    value: float
    text: str

    def __str__(self) -> str:
        return self.text


class Heading(NamedTuple):
    text: str
    level: int


class Paragraph(NamedTuple):
    text: str
    style: str = ""


class Bullets(NamedTuple):
    items: list[str]


class Tiles(NamedTuple):
    """The key figures, by their names."""

    figures: dict[str, Cell | str]


class Table(NamedTuple):
    """The first `left` columns are words, and the rest figures, but for a column of `remarks`."""

    columns: dict[str, list[Any]]
    left: int
    remarks: str = ""


class Picture(NamedTuple):
    """`draw` takes the axes, of which there are so many `columns`."""

    draw: Callable[[Any], Any]
    caption: str
    size: tuple[float, float]
    columns: int = 1


Block: TypeAlias = Heading | Paragraph | Bullets | Tiles | Table | Picture


def table_of(columns: Mapping[str, Iterable[Any]], left: int = 1, remarks: str = "") -> Table:
    return Table({name: list(values) for name, values in columns.items()}, left, remarks)


def money(value: float) -> Cell:
    return Cell(value, in_money(value))


def figure(value: float) -> Cell:
    return Cell(value, number(value) if math.isfinite(value) else "–")


def in_unit(plan: AnalysedPlan, heading: str) -> str:
    return qualified(heading, plan.unit)


def rows_left_out(table: pd.DataFrame) -> Iterator[Block]:
    if len(table) > MOST_ROWS:
        yield Paragraph(f"And {len(table) - MOST_ROWS:,} more.", "quiet")
