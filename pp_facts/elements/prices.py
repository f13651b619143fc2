"""The price of a device as a function of its rating, and the terms on which it is bought and run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from pp_facts.errors import InputError, check_number

# A rating this share of a step beyond a multiple of it counts as that multiple.
STEP_TOLERANCE = 1e-3
_PRICES = ("per_kvar", "linear", "quadratic", "fixed", "yearly_per_mva", "per_mwh")
ByVoltage: TypeAlias = float | Mapping[float, float] | Sequence[Sequence[float]]


@dataclass(frozen=True)
class PriceCurve:
    """The price of a device with a rating of s Mvar (MW for a plant).

    The investment is `fixed` + 1000·s·(`per_kvar` + `linear`·s + `quadratic`·s²). Past the parabola's vertex
    the unit price stays at its lowest. `yearly_per_mva` is a price already spread over the years, and
    `per_mwh` the running cost of a plant. A line also costs `per_km`, and `per_bay` at each of its two ends: each is
    one price, or a dict of them by voltage in kV.

    A phase shifter's windings grow with its angle. With `at_degree`, the price is that of one which reaches this angle.
    For any other, s is its rating times its largest angle over `at_degree`, and so is what its losses are a share of.

    Each year, `upkeep` costs that share of the investment, and the device loses `losses` MW for each Mvar of its
    rating. It lasts `lifetime_years`, by default as long as the economics say. It is sold in multiples of `step` Mvar,
    from `smallest` on. `source` says where the figures come from.
    """

    per_kvar: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    fixed: float = 0.0
    yearly_per_mva: float = 0.0
    per_mwh: float = 0.0
    per_km: ByVoltage = 0.0
    upkeep: float = 0.0
    losses: float = 0.0
    lifetime_years: float | None = None
    smallest: float = 0.0
    step: float = 0.0
    source: str = ""
    per_bay: ByVoltage = 0.0
    at_degree: float | None = None

    def __post_init__(self) -> None:
        for name in (*_PRICES, "upkeep", "losses", "smallest", "step"):
            check_number(f"PriceCurve.{name}", getattr(self, name), -1e300 if name == "linear" else 0)
        for name in ("lifetime_years", "at_degree"):
            if getattr(self, name) is not None:
                check_number(f"PriceCurve.{name}", getattr(self, name), above=True)
        if max(self.upkeep, self.losses) >= 1:
            raise InputError("PriceCurve.upkeep and PriceCurve.losses are shares, such as 0.02. Divide them by 100.")
        for name in ("per_km", "per_bay"):
            object.__setattr__(self, name, _by_voltage(name, getattr(self, name)))
        if self.linear < 0 and (self.quadratic == 0 or self.unit_price(1e300) < 0):
            raise InputError("This PriceCurve falls below zero. Raise per_kvar or quadratic.")

    def unit_price(self, rating_mvar: float) -> float:
        """Per kvar, at this `rating_mvar`."""
        s = rating_mvar
        if self.linear < 0:
            vertex = -self.linear / (2 * self.quadratic)
            # Sizing asks for single prices so often that numpy's overhead would show.
            s = np.minimum(s, vertex) if isinstance(s, np.ndarray) else min(s, vertex)
        return self.per_kvar + (self.linear + self.quadratic * s) * s

    def price_of_a_km(self, vn_kv: Any) -> Any:
        """Of one circuit at `vn_kv`. It is interpolated between voltages, and grows in proportion above the highest."""
        return at_voltage(self.per_km, vn_kv)

    def to_dict(self) -> dict[str, Any]:
        """Terms at their defaults are left out, so that older checkpoints still know their study."""
        used = [term.name for term in fields(self) if term.name in _PRICES or getattr(self, term.name) != term.default]
        return {name: getattr(self, name) for name in used}


def at_voltage(price: ByVoltage, vn_kv: Any) -> Any:
    if not isinstance(price, tuple):
        return price
    voltages, prices = np.transpose(price)
    return np.interp(vn_kv, voltages, prices) * np.maximum(vn_kv / voltages[-1], 1.0)


def _by_voltage(name: str, given: Any) -> Any:
    """One number, or pairs of a voltage and a price in rising order."""
    if not isinstance(given, Mapping | list | tuple):
        check_number(f"PriceCurve.{name}", given)
        return given
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError(f"PriceCurve.{name} is a number, or prices by kV such as {{138: 2e5, 345: 3e5}}.")
    for vn_kv, price in pairs:
        check_number(f"A voltage in PriceCurve.{name}", vn_kv, above=True)
        check_number(f"A price in PriceCurve.{name}", price)
    return tuple(sorted((float(vn_kv), float(price)) for vn_kv, price in pairs))


def bought_rating(rating: Any, smallest: float, step: float) -> Any:
    """The least that is sold and covers the rating. For numbers or arrays."""
    if step:
        rating = np.ceil(rating / step - STEP_TOLERANCE) * step
    return np.maximum(rating, smallest) if smallest else rating
