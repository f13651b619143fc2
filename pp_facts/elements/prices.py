"""The price of a device as a function of its rating."""

from dataclasses import dataclass, fields

import numpy as np

from pp_facts.errors import InputError, check_number


@dataclass(frozen=True)
class PriceCurve:
    """The price of a device with a rating of s Mvar (MW for a plant).

    The investment is `fixed` + 1000·s·(`per_kvar` + `linear`·s + `quadratic`·s²). Past the parabola's vertex
    the unit price stays at its lowest. `yearly_per_mva` is a price already spread over the years, and
    `per_mwh` the running cost of a plant.
    """

    per_kvar: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    fixed: float = 0.0
    yearly_per_mva: float = 0.0
    per_mwh: float = 0.0

    def __post_init__(self) -> None:
        for column in fields(self):
            least = -1e300 if column.name == "linear" else 0
            check_number(f"PriceCurve.{column.name}", getattr(self, column.name), least)
        if self.linear < 0 and (self.quadratic == 0 or self.unit_price(1e300) < 0):
            raise InputError("This PriceCurve falls below zero. Raise per_kvar or quadratic.")

    def unit_price(self, rating_mvar: float) -> float:
        """Per kvar."""
        s = rating_mvar
        if self.linear < 0:
            vertex = -self.linear / (2 * self.quadratic)
            # Sizing asks for single prices so often that numpy's overhead would show.
            s = np.minimum(s, vertex) if isinstance(s, np.ndarray) else min(s, vertex)
        return self.per_kvar + (self.linear + self.quadratic * s) * s
