"""What all plots share: new axes, colours and labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pp_facts.errors import qualified

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
SKY = "#56B4E9"
RED = "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY = "#999999"
INK = "#222222"
DASHES = ("-", "--", "-.", ":")
WITHOUT = "without the plan"
WITH = "with the plan"
# Up to here, each bus is named.
FEW_BUSES = 40
_LONGEST_LABEL = 36


def new_axes(size: tuple[float, float], columns: int = 1, rows: int = 1) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as missing:
        raise ImportError('Plots need matplotlib. Install it with: pip install "pp_facts[plot]"') from missing
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]


def chart(ax: Axes | None, xlabel: str, ylabel: str, grid: Any = "y", height: float = 3.6) -> Axes:
    """Labelled axes, new unless given."""
    axes = new_axes((7.0, height)) if ax is None else ax
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis=grid, color="#e6e6e6")
    return axes


def plain_numbers(axis: Any) -> None:
    """Ticks in full, with separators: an offset such as +1.86e6 is easily missed."""
    axis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}".replace("-", "−"))


def literal(name: object) -> str:
    """A name as a label. Between two dollar signs matplotlib would read a formula."""
    text = " ".join(str(name).split())
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"
    return text.replace("$", r"\$")


def quantity(name: str, unit: str | None) -> str:
    """An axis label. Money has no unit of its own: it is that of the net's costs."""
    unit = f"money {unit}" if unit and unit.startswith("per ") else unit
    return qualified(name[0].upper() + name[1:].replace("_", " "), unit)


def legend_above(ax: Axes, columns: int = 3) -> None:
    """A legend where it cannot hide any data."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize="small")


def say(ax: Axes, text: str) -> None:
    """Explain an empty plot."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set_yticks([])


def short(value: float) -> str:
    """A figure that fits on a bar."""
    size = abs(value)
    text = (
        f"{value / 1e6:,.3f} M" if size >= 1e6 else f"{value:,.0f}" if size >= 100 else f"{round(value, 4) + 0.0:.3g}"
    )
    return text.replace("-", "−")


def next_style(ax: Axes) -> tuple[str, str]:
    """A colour and dashes that the curves on `ax` do not have yet."""
    used = len({line.get_color() for line in ax.lines} & set(COLOURS))
    return COLOURS[used % len(COLOURS)], DASHES[used % len(DASHES)]
