"""What devices cost, and how an investment becomes a yearly and an hourly figure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pp_facts.elements.kinds import kind_named
from pp_facts.elements.prices import PriceCurve
from pp_facts.errors import InputError, check_number
from pp_facts.units import HOURS_A_YEAR


@dataclass(frozen=True, kw_only=True)
class Economics:
    """Prices and financing. Money is in the unit of the net's costs; the default prices are US dollars of about 2001.

    `prices` replaces the curves of the kinds that it names, each by a `PriceCurve` or by a function from the
    rating in Mvar to the investment. `price_factor` multiplies all prices, for inflation or a currency.
    `method` is "annuity", at `interest_rate`, or "straight_line"; both spread over `lifetime_years`.
    `rating` sizes a series device for its branch's "rated" current, or the highest "operating" one.
    `budget` bounds the investment of a plan.
    """

    prices: Mapping[str, PriceCurve | Callable[[float], float]] = field(default_factory=dict)
    price_factor: float = 1.0
    lifetime_years: float = 15
    interest_rate: float = 0.04
    method: str = "annuity"
    rating: str = "rated"
    budget: float | None = None

    def __post_init__(self) -> None:
        check_number("lifetime_years", self.lifetime_years, above=True)
        check_number("price_factor", self.price_factor)
        check_number("interest_rate", self.interest_rate)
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

    @cached_property
    def recovery_factor(self) -> float:
        """The share of an investment that each year bears."""
        if self.method == "straight_line" or self.interest_rate == 0:
            return 1 / self.lifetime_years
        return self.interest_rate / (1 - (1 + self.interest_rate) ** -self.lifetime_years)

    def _price_of(self, kind: str) -> PriceCurve | Callable[[float], float]:
        return self.prices.get(kind) or kind_named(kind).price

    def investment(self, kind: str, rating_mvar: float) -> float:
        """The price of one device."""
        price = self._price_of(kind)
        if not isinstance(price, PriceCurve):
            return self.price_factor * float(price(rating_mvar))
        per_mvar = 1000 * price.unit_price(rating_mvar) + price.yearly_per_mva / self.recovery_factor
        return self.price_factor * (price.fixed + rating_mvar * per_mvar)

    def investments(self, kind: str, ratings_mvar: np.ndarray) -> np.ndarray:
        """The prices of many devices of one kind."""
        if isinstance(self._price_of(kind), PriceCurve):
            return self.investment(kind, ratings_mvar)  # type: ignore[arg-type,return-value]
        return np.array([self.investment(kind, rating) for rating in ratings_mvar.tolist()])

    def hourly(self, investment: float) -> float:
        """An investment as money per hour."""
        return investment * self.recovery_factor / HOURS_A_YEAR

    def running_cost(self, kind: str) -> float:
        """Per MWh that a plant produces."""
        return self.price_factor * getattr(self._price_of(kind), "per_mwh", 0.0)


def years_of_life(economics: Economics, years_studied: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each year of the devices' life: the year studied that stands for it, the share of it that is lived,
    and the present value of one unit of money at its end. Years past those studied repeat the last.
    """
    years = np.arange(math.ceil(economics.lifetime_years))
    lived = np.minimum(economics.lifetime_years - years, 1.0)
    discount = (1 + economics.interest_rate) ** -(years + 1.0)
    return np.minimum(years, years_studied - 1), lived, discount


def present_hours(economics: Economics, hours: np.ndarray, year: np.ndarray) -> np.ndarray:
    """By state: the present value of saving one unit of money in each of its hours, over the devices' life."""
    studied, position = np.unique(year, return_inverse=True)
    standing_for, lived, discount = years_of_life(economics, len(studied))
    return hours * np.bincount(standing_for, lived * discount, len(studied))[position]
