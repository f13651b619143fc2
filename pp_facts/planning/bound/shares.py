"""The share of its range that a setting uses, as a convex function that the kernels can price."""

import numpy as np

from pp_facts.elements.control_models import IS_DISC, SCALES_REACTANCE
from pp_facts.grid.controls import setting_sizes
from pp_facts.kernels.opf.layout import SMALLEST_SIZE
from pp_facts.kernels.records import Array


class UsedShare:
    """By control: of_size·|u| + slope·u0 + square·u0², which is 0 at rest and 1 at either end of the range.

    A TCSC gains ever faster with its compensation. At a linear price it could idle in a local optimum though its full
    range pays, and the bound would be wrong. So its share bends as its admittance does.
    """

    def __init__(self, controls: Array) -> None:
        self._is_disc = IS_DISC[controls["model"]]
        reach = np.maximum(np.maximum(controls["high"], -controls["low"]), 1e-12)
        up = np.where(controls["high"] > 0, controls["high"], reach)
        down = np.where(controls["low"] < 0, -controls["low"], reach)
        bends = SCALES_REACTANCE[controls["model"]] & (controls["high"] > 0)
        self._square = np.where(bends, np.minimum(1 / up, 1 / reach**2), 0.0)
        self._rising = np.where(self._is_disc, 1 / reach, 1 / up - self._square * up)
        self._falling = np.where(self._is_disc, 1 / reach, 1 / down - self._square * down)
        self._of_size = (self._rising + self._falling) / 2
        self._slope = (self._rising - self._falling) / 2

    def priced(self, controls: Array, price: Array) -> Array:
        """The controls in the shape of `price`, which is that of a whole share."""
        priced = np.empty(price.shape, controls.dtype)
        priced[:] = controls
        priced["price"] = price * self._of_size
        priced["slope"] = price * self._slope
        priced["curvature"] = 2 * price * self._square
        return priced

    def sizes(self, solved: Array) -> Array:
        """As the kernels charge for them: the middle of a disc is free."""
        return np.maximum(setting_sizes(solved) - SMALLEST_SIZE * solved["high"] * self._is_disc, 0.0)

    def used(self, solved: Array) -> Array:
        u0 = solved["u"][..., 0]
        return self._of_size * self.sizes(solved) + (self._slope + self._square * u0) * u0

    def worth(self, solved: Array) -> Array:
        """What a whole share would gain, at the slope that the cost has where the control stands."""
        by_u0, by_u1 = np.moveaxis(solved["gradient"], -1, 0)
        steepness = np.where(by_u0 < 0, self._rising, self._falling) + 2 * self._square * np.abs(solved["u"][..., 0])
        can_move = np.where(by_u0 < 0, solved["high"] > 0, solved["low"] < 0)
        gain = np.where(self._is_disc, np.hypot(by_u0, by_u1), np.abs(by_u0) * can_move)
        return gain / np.maximum(steepness, 1e-12)
