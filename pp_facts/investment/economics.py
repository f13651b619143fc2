"""What devices cost, and how an investment becomes a yearly and an hourly figure."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pp_facts.elements.kinds import Kind, Row, kind_named
from pp_facts.elements.prices import PriceCurve
from pp_facts.elements.recent_prices import (
    CURRENCY,
    HORIZON_YEARS,
    INTEREST_RATE,
    LOSS_PRICE,
    PRICE_YEAR,
    RECENT_PRICES,
    RECENT_RANGES,
)
from pp_facts.errors import InputError, check_number, listed
from pp_facts.investment.candidates import Candidates
from pp_facts.units import HOURS_A_YEAR

_NO_TERMS = PriceCurve()
Price: TypeAlias = PriceCurve | Callable[[float], float]


class DeviceCosts(NamedTuple):
    """Of one device or of several, as numbers or arrays.

    The yearly `charge` for the `investment`, the `upkeep` and the device's own `losses` make up its yearly cost.
    `present` is the value today of all three, over the years that are counted.
    """

    investment: Any = 0.0
    charge: Any = 0.0
    upkeep: Any = 0.0
    losses: Any = 0.0
    present: Any = 0.0

    @classmethod
    def total(cls, several: Iterable["DeviceCosts"]) -> "DeviceCosts":
        return cls(*map(sum, zip(*several, strict=True)))

    def for_a_share(self, share: Any) -> "DeviceCosts":
        """With its yearly costs as means, if it exists for this share of the time."""
        return self._replace(charge=share * self.charge, upkeep=share * self.upkeep, losses=share * self.losses)

    @property
    def hourly(self) -> Any:
        return (self.charge + self.upkeep + self.losses) / HOURS_A_YEAR


@dataclass(frozen=True, kw_only=True)
class Economics:
    """Prices and financing. Money is in the unit of the net's costs; the default prices are the papers', in US
    dollars of about 2001. `Economics.recent()` has those of the 2020s.

    `prices` replaces the curves of the kinds that it names, each by a `PriceCurve` or by a function from the
    rating in Mvar to the investment. `price_factor` multiplies all prices, for inflation or a currency.
    `method` is "annuity", at `interest_rate`, or "straight_line"; both spread over `lifetime_years`.
    `rating` sizes a series device for its branch's "rated" current, or the highest "operating" one.
    `budget` bounds the investment of a plan. `ranges` has what is sold, by kind: `{"svc": {"max_q_mvar": 300}}`.
    It holds where the `Candidates` state no range, and the papers' ranges hold where neither does.

    Benefits count over `lifetime_years`. A kind with a life of its own is charged for that share of it. `loss_price` is
    what a MWh of a device's own losses costs. `currency` and `price_year` are shown with the figures.

    With an annuity, a year bears i / (1 − (1 + i)⁻ⁿ) of the investment. The defaults of 15 years and 4 % are those of
    Eladl and others. With a straight line it bears 1 / n.
    """

    prices: Mapping[str, Price] = field(default_factory=dict)
    price_factor: float = 1.0
    lifetime_years: float = 15
    interest_rate: float = 0.04
    method: str = "annuity"
    rating: str = "rated"
    budget: float | None = None
    loss_price: float = LOSS_PRICE
    currency: str = ""
    price_year: int | None = None
    ranges: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_number("lifetime_years", self.lifetime_years, above=True)
        check_number("price_factor", self.price_factor)
        check_number("interest_rate", self.interest_rate)
        check_number("loss_price", self.loss_price)
        if self.price_year is not None:
            check_number("price_year", self.price_year, whole=True)
        if not isinstance(self.currency, str):
            raise InputError(f'currency is a name, such as "EUR", not {self.currency!r}. price_factor converts to it.')
        if self.budget is not None:
            check_number("budget", self.budget)
        if self.interest_rate >= 1:
            raise InputError(f"interest_rate is a share, such as 0.04, not {self.interest_rate!r}.")
        for name, allowed in (("method", ("annuity", "straight_line")), ("rating", ("rated", "operating"))):
            if getattr(self, name) not in allowed:
                raise InputError(f"{name} must be {allowed[0]!r} or {allowed[1]!r}, not {getattr(self, name)!r}.")
        for kind, price in self.prices.items():
            if not isinstance(price, PriceCurve) and not callable(price):
                raise InputError(
                    f"The price of {kind!r} must be a PriceCurve or a function of the rating, not {price!r}."
                )
        object.__setattr__(self, "prices", {kind_named(kind).name: price for kind, price in self.prices.items()})
        for kind, price in self.prices.items():
            _check_terms(kind_named(kind), price)
        object.__setattr__(self, "ranges", _checked_ranges(self.ranges))

    @classmethod
    def recent(cls, **changes: Any) -> "Economics":
        """Prices in US dollars of 2021, with fixed parts, upkeep, losses, lives, and the sizes and ranges sold.

        `changes` are arguments of `Economics`. Those in `prices` replace the kinds that they name, and there a dict
        replaces single terms: `prices={"svc": {"fixed": 5e6}}`. Those in `ranges` replace single columns.
        """
        prices: dict[str, Price] = dict(RECENT_PRICES)
        for name, price in changes.pop("prices", {}).items():
            kind = kind_named(name)
            prices[kind.name] = _with_terms(kind, price) if isinstance(price, Mapping) else price
        if changes.get("currency", CURRENCY) != CURRENCY and "price_factor" not in changes:
            raise InputError(f"These prices are in {CURRENCY}. For another currency, pass its rate as price_factor.")
        ranges = dict(RECENT_RANGES)
        for name, columns in _checked_ranges(changes.pop("ranges", {})).items():
            ranges[name] = ranges.get(name, {}) | columns
        usual: dict[str, Any] = {
            "lifetime_years": HORIZON_YEARS,
            "interest_rate": INTEREST_RATE,
            "currency": CURRENCY,
            "price_year": PRICE_YEAR,
        }
        return cls(prices=prices, ranges=ranges, **usual | changes)

    @cached_property
    def recovery_factor(self) -> float:
        """The share of an investment that each year bears."""
        return self._recovery_over(self.lifetime_years)

    def _recovery_over(self, years: float) -> float:
        return 1 / years if self.method == "straight_line" else _annuity(self.interest_rate, years)

    @cached_property
    def _present_years(self) -> float:
        """The value today of one unit of money a year."""
        return self._present_years_from(0)

    def _present_years_from(self, first: int) -> float:
        _, lived, discount = years_of_life(self, first)
        return float(lived[first:] @ discount[first:])

    def _price_of(self, kind: str) -> Price:
        return self.prices.get(kind) or kind_named(kind).price

    def _terms_of(self, kind: str) -> PriceCurve:
        """A function has none."""
        price = self._price_of(kind)
        return price if isinstance(price, PriceCurve) else _NO_TERMS

    def _row_of(self, group: Candidates) -> dict[str, Any]:
        """The columns that the group states, and the ranges that are sold for the rest of its parts."""
        parts = kind_named(group.kind).parts(group.columns)
        in_use = {name for part in parts for name in (part.low, part.high)}
        return {name: end for name, end in self.ranges.get(group.kind, {}).items() if name in in_use} | group.columns

    def _priced_rating(self, kind: str, row: Row) -> float:
        """Of a row of a plan's devices: what its price and its losses go by."""
        if (at_degree := self._terms_of(kind).at_degree) is None:
            return row["rating_mvar"]
        return row["rating_mvar"] * max(row["max_shift_degree"], -row["min_shift_degree"]) / at_degree

    def _costs(self, kind: str, investment: Any, rating_mvar: Any) -> DeviceCosts:
        terms = self._terms_of(kind)
        life = terms.lifetime_years or self.lifetime_years
        share_used = _annuity(self.interest_rate, life) / _annuity(self.interest_rate, self.lifetime_years)
        upkeep = terms.upkeep * investment
        losses = terms.losses * rating_mvar * HOURS_A_YEAR * self.loss_price * self.price_factor
        present = share_used * investment + (upkeep + losses) * self._present_years
        return DeviceCosts(investment, self._recovery_over(life) * investment, upkeep, losses, present)

    def _built_in(self, year: int, costs: DeviceCosts) -> DeviceCosts:
        """Of a device that is bought at the start of this year. Its charge and its running costs count from then."""
        if not year:
            return costs
        rate = self.interest_rate
        running = costs.upkeep + costs.losses
        capital = costs.present - running * self._present_years
        share = (1 + rate) ** -year * _annuity(rate, self.lifetime_years) / _annuity(rate, self.lifetime_years - year)
        return costs._replace(present=share * capital + running * self._present_years_from(year))

    def investment(self, kind: str, rating_mvar: float) -> float:
        """The price of one device of a `kind` at exactly `rating_mvar`. A line costs its length and bays on top."""
        price = self._price_of(kind)
        if not isinstance(price, PriceCurve):
            return self.price_factor * float(price(rating_mvar))
        per_mvar = 1000 * price.unit_price(rating_mvar) + price.yearly_per_mva / self.recovery_factor
        return self.price_factor * (price.fixed + rating_mvar * per_mvar)

    def investments(self, kind: str, ratings_mvar: np.ndarray) -> np.ndarray:
        """The same for many devices of one `kind`, with these `ratings_mvar`."""
        if isinstance(self._price_of(kind), PriceCurve):
            return self.investment(kind, ratings_mvar)  # type: ignore[arg-type,return-value]
        return np.array([self.investment(kind, rating) for rating in ratings_mvar.tolist()])

    def hourly(self, investment: float) -> float:
        """An investment as money per hour."""
        return investment * self.recovery_factor / HOURS_A_YEAR

    def running_cost(self, kind: str) -> float:
        """What a MWh costs that a plant of this `kind` produces."""
        return self.price_factor * getattr(self._price_of(kind), "per_mwh", 0.0)


def _annuity(interest_rate: float, years: float) -> float:
    return interest_rate / (1 - (1 + interest_rate) ** -years) if interest_rate else 1 / years


def _check_terms(kind: Kind, price: Price) -> None:
    if getattr(price, "at_degree", None) and not any(part.model.in_degrees for part in kind.parts({})):
        raise InputError(f"The price of {kind.name!r} has an at_degree, which is for phase shifters. Leave it out.")
    if getattr(price, "per_bay", None) and not kind.is_line:
        raise InputError(f"The price of {kind.name!r} has a per_bay, which is for lines. Add it to fixed.")


def _checked_ranges(ranges: Any) -> dict[str, dict[str, float]]:
    if not isinstance(ranges, Mapping) or not all(isinstance(columns, Mapping) for columns in ranges.values()):
        raise InputError(f'ranges are columns by kind, such as {{"svc": {{"max_q_mvar": 300}}}}, not {ranges!r}.')
    for name, columns in ranges.items():
        kind = kind_named(name)
        if unknown := set(columns) - kind.range_columns:
            known = listed(sorted(kind.range_columns)) or "none"
            raise InputError(f"A {kind.name} has no range {listed(sorted(unknown))}. It has {known}.")
        for model in kind.variants:  # a column may belong to one of them alone
            own = {end for part in kind.variants[model] for end in (part.low, part.high) if end in columns}
            variant: dict[str, Any] = {"model": model} if len(kind.variants) > 1 else {}
            Candidates(kind.name, **variant, **{end: columns[end] for end in own if end})
    return {kind_named(name).name: dict(columns) for name, columns in ranges.items()}


def _with_terms(kind: Kind, terms: Mapping[str, Any]) -> PriceCurve:
    curve = RECENT_PRICES.get(kind.name, kind.price)
    if unknown := set(terms) - {term.name for term in fields(PriceCurve)}:
        raise InputError(f"A price has no term {listed(sorted(unknown))}. See help(PriceCurve).")
    if "per_kvar" in terms:  # a quote is for the whole device, unless it names an angle
        curve = replace(curve, at_degree=None)
    return replace(curve, **{"source": f"{listed(terms)} given with the study; else {curve.source}", **terms})


def years_of_life(economics: Economics, last_studied: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each year of the devices' life: its number from 0, the share of it that is lived, and the present value of
    one unit of money at its end.

    Those past the thousandth, and past the last that is studied, are one entry with their count and mean present value.
    """
    rate = economics.interest_rate
    singly = max(last_studied + 1, 1000)
    years = np.arange(min(math.ceil(economics.lifetime_years), singly + 1))
    lived = np.minimum(economics.lifetime_years - years, 1.0)
    discount = (1 + rate) ** -(years + 1.0)
    if (rest := economics.lifetime_years - singly) > 1:
        lived[-1] = rest
        discount[-1] = (1 + rate) ** -singly / (_annuity(rate, rest) * rest)
    return years, lived, discount


def present_weights(economics: Economics, studied: np.ndarray, first: int = 0, end: float = math.inf) -> np.ndarray:
    """By studied year: the present value that one unit of money in it stands for, in the years first ≤ year < end.

    A year between two studied ones is interpolated linearly. One before or after them all repeats the nearest.
    """
    years, lived, discount = years_of_life(economics, max(studied[-1], first))
    present = np.where((first <= years) & (years < end), lived * discount, 0.0)
    position = np.interp(years, studied, np.arange(len(studied)))
    earlier = np.floor(position).astype(int)
    later = np.ceil(position).astype(int)
    of_later = (position - earlier) * present
    return np.bincount(earlier, present - of_later, len(studied)) + np.bincount(later, of_later, len(studied))


def present_hours(economics: Economics, hours: np.ndarray, year: np.ndarray) -> np.ndarray:
    """By state: the present value of saving one unit of money in each of its hours, over the devices' life."""
    studied, position = np.unique(year, return_inverse=True)
    return hours * present_weights(economics, studied)[position]
