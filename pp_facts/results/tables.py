"""pandas tables that print for people: numbers in full, a caption with the units, and a sentence if they are empty."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from html import escape
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from pp_facts.elements.finding import Finding

T = TypeVar("T", pd.DataFrame, pd.Series)
Arguments = ParamSpec("Arguments")
_MOST_COLUMNS = 30


def readable(value: float) -> str:
    """With separators and no exponent. What is below a millionth is a solver's noise, and reads as zero."""
    if isinstance(value, complex):
        return f"{readable(value.real)}{'-' if value.imag < 0 else '+'}{readable(abs(value.imag))}j"
    if not math.isfinite(value):
        return str(value)
    size = abs(value)
    if size >= 1e4 or round(value, 6) == round(value):
        return f"{round(value):,}"
    if size >= 10:
        return f"{value:,.2f}"
    return f"{round(float(f'{value:.4g}'), 6) + 0.0:f}".rstrip("0").rstrip(".")


@contextmanager
def _for_people(table: pd.DataFrame) -> Iterator[None]:
    """A user's own `float_format` goes first. No text is cut short."""
    ends = pd.concat([table.head(50), table.tail(10)]).select_dtypes(exclude="number").to_numpy().ravel()
    longest = max((len(cell) for cell in ends if isinstance(cell, str)), default=0)
    most_columns = pd.get_option("display.max_columns")
    with pd.option_context(
        *("display.float_format", pd.get_option("display.float_format") or readable),
        *("display.max_colwidth", max(longest + 2, 50)),
        *("display.max_columns", None if most_columns is None else max(most_columns, _MOST_COLUMNS)),
    ):
        yield


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    """A plain frame, with a dash for None, and a result such as a plan by its first line."""

    def in_words(cell: object) -> object:
        if cell is None:
            return "–"
        return repr(cell).partition("\n")[0] if hasattr(cell, "_repr_html_") else cell

    shown = pd.DataFrame(table, copy=True)
    for position in np.flatnonzero(shown.dtypes == "object"):
        shown.isetitem(position, pd.Series(list(map(in_words, shown.iloc[:, position])), dtype=object).to_numpy())
    return shown


class _AnyFrame(type):
    def __instancecheck__(cls, instance: object) -> bool:
        """`pandas.testing` asks whether a plain frame is of the same class, and to a program the two are the same."""
        return isinstance(instance, pd.DataFrame)


class _Captioned:
    """Only the first or last rows keep the caption, since arithmetic may change the units."""

    _caption = ""
    _if_empty = "No rows."

    def head(self, n: int = 5) -> Any:
        return self._with_caption(super().head(n))  # type: ignore[misc]

    def tail(self, n: int = 5) -> Any:
        return self._with_caption(super().tail(n))  # type: ignore[misc]

    def _with_caption(self: Any, rows: Any) -> Any:
        return _captioned(type(self), rows, self._caption, "No rows." if len(self) else self._if_empty)


def _captioned(kind: type, table: T, caption: str, if_empty: str) -> T:
    shown: T = kind(table)
    shown.attrs = table.attrs
    vars(shown).update(_caption=caption, _if_empty=if_empty)
    return shown


class ResultTable(_Captioned, pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame that differs only in how it prints. One that is derived from it keeps the numbers' format."""

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    def __repr__(self) -> str:
        if not len(self):
            return self._if_empty
        with _for_people(shown := _in_words(self)):
            return f"{self._caption}\n{shown!r}".lstrip("\n")

    def _repr_html_(self) -> str | None:
        if not len(self):
            return f"<p>{escape(self._if_empty)}</p>"
        with _for_people(shown := _in_words(self)):
            table = shown._repr_html_()  # type: ignore[operator]
        return table and (f"<p><small>{as_html_text(self._caption)}</small></p>" if self._caption else "") + table


class ResultSeries(_Captioned, pd.Series):  # type: ignore[type-arg]
    """The same for a Series."""

    @property
    def _constructor(self) -> type["ResultSeries"]:
        return ResultSeries

    def _as_table(self) -> pd.DataFrame:
        return for_display(self.to_frame("" if self.name is None else self.name), self._caption, self._if_empty)

    def __repr__(self) -> str:
        return repr(self._as_table())

    def _repr_html_(self) -> str | None:
        return self._as_table()._repr_html_()  # type: ignore[operator,no-any-return]


class FindingsTable(ResultTable):
    """Its cells are long, so its plain text is a sentence for each finding."""

    _if_empty = "Nothing in the net is known to mislead a study."

    def __repr__(self) -> str:
        if len(self) and tuple(self.columns) == Finding._fields:
            return "\n".join(str(Finding(*row)) for row in self.itertuples(index=False))
        return super().__repr__()


def findings_table(findings: Iterable[Finding]) -> pd.DataFrame:
    return FindingsTable(list(findings), columns=Finding._fields)


def for_display(table: T, caption: str = "", if_empty: str = "No rows.") -> T:
    return _captioned(ResultTable if isinstance(table, pd.DataFrame) else ResultSeries, table, caption, if_empty)


def displayed(
    caption: str = "", if_empty: str = "No rows."
) -> Callable[[Callable[Arguments, T]], Callable[Arguments, T]]:
    """For a function that returns a table. "{unit}" in the caption is that of the table, or of its owner, and
    "{money}" the owner's currency. The table's `attrs["remark"]` follows.
    """

    def decorate(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
        @wraps(function)
        def with_display(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
            table = function(*arguments, **options)
            owner = arguments[0] if arguments else None
            unit = table.attrs.get("unit") or getattr(owner, "unit", "") if "{unit}" in caption else ""
            currency = getattr(owner, "_currency", "")
            money = currency or "the currency of the net's costs"
            units = caption.format(unit=unit_in_words(unit, currency), money=money)
            return for_display(table, f"{units} {table.attrs.get('remark', '')}".strip(), if_empty)

        return with_display

    return decorate


def unit_in_words(unit: str, currency: str = "") -> str:
    """Money has no unit of its own: it is that of the net's costs."""
    return f"{currency or 'money'} {unit}" if unit.startswith("per ") else unit or "the objective's unit"


def as_html_text(text: object) -> str:
    # A notebook typesets what lies between two dollar signs, unless they are in different elements.
    return escape(str(text)).replace("$", "<span>$</span>")


def as_card(text: str, *tables: pd.DataFrame | pd.Series) -> str:
    """A result for a notebook: the first line of its text as a heading, its tables, and its other lines."""
    heading, *lines = map(as_html_text, text.splitlines())
    shown = "".join(table._repr_html_() or "" for table in tables)  # type: ignore[operator]
    remarks = f"<p>{'<br>'.join(lines)}</p>" if lines else ""
    return f"<div><p><strong>{heading}</strong></p>{shown}{remarks}</div>"
