"""The name of each figure, and how it is written. The printed plan, the report and the workbook all take them here."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pp_facts.elements.kinds import Part, Row
from pp_facts.results.tables import readable
from pp_facts.units import TOLERANCE_PU

MONEY = "money"
YEARS = "years"
RATIO = "ratio"


class Figure(NamedTuple):
    name: str
    unit: str
    meaning: str


# By their attributes in a business case, in the order in which they are shown.
FIGURES = {
    "investment": Figure("investment", MONEY, "the price of all devices, each paid when it is built"),
    "cost_without": Figure("operating cost a year without the plan", MONEY, "the mean of the years studied"),
    "cost_with": Figure("operating cost a year with the plan", MONEY, "the mean of the years studied"),
    "benefit": Figure("benefit a year", MONEY, "the difference of those two"),
    "benefit_from_violations": Figure("of which at the violation price", MONEY, "nobody pays this"),
    "benefit_from_shedding": Figure("of which at the shedding price", MONEY, "nobody pays this"),
    "yearly_charge": Figure("charge a year", MONEY, "the investment, spread over each device's own life"),
    "upkeep": Figure("upkeep a year", MONEY, "a share of the investment"),
    "device_losses": Figure("devices' own losses a year", MONEY, "at the price of losses"),
    "net_benefit": Figure("net benefit a year", MONEY, "that mean benefit, less the charge, the upkeep and own losses"),
    "residual_value": Figure(
        "residual value", MONEY, "in the last year: the worth of the life that is left; negative for a renewal"
    ),
    "npv_without_penalty": Figure("NPV without the penalty", MONEY, "the penalty on broken limits left out"),
    "npv": Figure("NPV", MONEY, "the net present value: the sum of the discounted cash flows"),
    "payback_years": Figure(
        "payback", YEARS, "until the benefit less upkeep and own losses adds up to the investment; not discounted"
    ),
    "benefit_cost_ratio": Figure(
        "benefit over cost",
        RATIO,
        "the benefit, over the investment, upkeep and own losses less the residual value; all discounted",
    ),
    "break_even_price_factor": Figure("break-even price factor", RATIO, "the factor on all prices that leaves no NPV"),
}
# Those that every view of a plan opens with.
RETURNS = ("payback_years", "npv", "benefit_cost_ratio")
# The columns of a business case's cash flows.
CASH_FLOWS = {
    "investment": "investment",
    "benefit": "benefit",
    "upkeep": "upkeep",
    "device_losses": "own losses",
    "residual_value": "residual value",
    "cash_flow": "cash flow",
    "discount_factor": "discount factor",
    "present_value": "present value",
    "penalty_in_benefit": "penalty in the benefit",
}


def shown(figure: str, value: float, currency: str = "") -> str:
    """The value of one of the `FIGURES`."""
    unit = FIGURES[figure].unit
    if math.isnan(value):
        return "–"
    if unit == YEARS:
        return _payback(value)
    return in_money(value, currency) if unit == MONEY else f"{float(f'{value:.3g}'):,g}"


def named(figure: str, value: float, currency: str = "") -> str:
    """For a sentence."""
    return f"{FIGURES[figure].name} {shown(figure, value, currency)}"


def in_money(money: float, currency: str = "") -> str:
    return f"{round(money):,} {currency}".rstrip() if math.isfinite(money) else "–"


def number(value: float) -> str:
    """An objective's value, to the digits that matter. What the solver cannot tell from zero reads as zero."""
    if abs(value) < TOLERANCE_PU:
        return "0"
    return f"{value:,.2f}" if abs(value) >= 10 else readable(value)


def year_in_words(year: int, first_year: int) -> str:
    """Such as "2035" where year 0 has a calendar year, the `first_year`; or else "year 5"."""
    return str(first_year + year) if first_year else f"year {year}"


def with_years(devices: Iterable[str], years: Iterable[int], first_year: int) -> str:
    """Such as "tcsc at line 1 in 2030, svc at bus 2 in 2035"."""
    pairs = zip(devices, years, strict=True)
    return ", ".join(f"{device} in {year_in_words(year, first_year)}" for device, year in pairs)


def range_in_words(part: Part, row: Row) -> str:
    name, unit, factor = part.model.wording
    to_three_digits = (float(f"{factor * end:.3g}") + 0.0 for end in part.range(row))  # no −0
    ends = dict.fromkeys(f"{end:g}" for end in to_three_digits)
    return f"{part.label or name} {' to '.join(ends)}{unit}"


def _payback(years: float) -> str:
    if math.isinf(years):
        return "not within the devices' life"
    return f"{years:.1f} years" if years >= 1 else f"{12 * years:.1f} months"
