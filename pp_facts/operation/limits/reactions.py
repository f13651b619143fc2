"""The settings that devices take after outages, where those are variables of their own."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import GENERATES, IS_DISC, IS_SERIES, IS_SHUNT, IS_STEPPED
from pp_facts.grid.controls import setting_sizes
from pp_facts.kernels.records import CONTROL, DISC_REACTION, REACTION, Array


def can_react(controls: Array) -> Array:
    """Those of controllable devices. Taps, shunts, plants and devices that hold a set-point stay as they are."""
    model = controls["model"]
    of_devices = (IS_SERIES[model] | IS_SHUNT[model]) & ~IS_STEPPED[model] & ~GENERATES[model]
    holds = (controls["hold_v"] > 0) | ~np.isnan(controls["hold_p"]) | ~np.isnan(controls["hold_q"])
    return of_devices & ~holds & (controls["high"] > controls["low"])


def reach(controls: Array) -> Array:
    """The largest |u| of each."""
    return np.maximum(np.maximum(controls["high"], -controls["low"]), 1e-9)


class Reactions(NamedTuple):
    """Reaction i is that of `control[i]` after `outage[i]`. `u` and `gradient` are as in a CONTROL.

    After any other outage a control keeps its normal setting.
    """

    outage: Array = np.zeros(0, int)
    control: Array = np.zeros(0, int)
    u: Array = np.zeros((0, 2))
    gradient: Array = np.zeros((0, 2))

    def take(self, kept: Array) -> "Reactions":
        return Reactions(*(array[kept] for array in self))

    def matching(self, outages: Array) -> tuple[Array, Array]:
        """Pairs of a position in `outages` and a reaction to that outage."""
        rows, reactions = np.nonzero(outages[:, None] == self.outage)
        return rows, reactions

    def with_new(self, outages: Array, which: Array, controls: Array) -> "Reactions":
        """The controls marked in each row of `which` react to that outage too, from their normal setting on."""
        rows, wanted = np.nonzero(which)
        if not len(rows):
            return self
        numbers = np.setdiff1d(outages[rows] * len(controls) + wanted, self.outage * len(controls) + self.control)
        outage, control = np.divmod(numbers, len(controls))
        u = controls["u"][control]
        u[~IS_DISC[controls["model"][control]], 1] = 0.0
        added = Reactions(outage, control, u, np.zeros(u.shape))
        return Reactions(*map(np.concatenate, zip(self, added, strict=True)))

    def within(self, controls: Array) -> "Reactions":
        """Those that these controls can make, cut to their ranges."""
        kept = self.take(np.isin(self.control, np.flatnonzero(can_react(controls))))
        own = controls[kept.control]
        in_range = np.c_[np.clip(kept.u[:, 0], own["low"], own["high"]), np.zeros(len(own))]
        in_disc = kept.u / np.maximum(np.hypot(*kept.u.T) / reach(own), 1.0)[:, None]
        return kept._replace(u=np.where(IS_DISC[own["model"], None], in_disc, in_range))

    def records(self, controls: Array, node: int, price: float) -> Array:
        """As controls at a live `node`. A `price` on their whole range keeps them as small as can be."""
        own = controls[self.control]
        records = np.zeros(len(own), CONTROL)
        records["model"] = np.where(IS_DISC[own["model"]], DISC_REACTION, REACTION)
        records["site"] = node
        records["low"] = own["low"]
        records["high"] = own["high"]
        records["u"] = self.u
        records["price"] = price / reach(own)
        records["hold_p"] = records["hold_q"] = np.nan
        return records

    def as_solved(self, records: Array, were_free: Array) -> "Reactions":
        solved = self._replace(u=self.u.copy(), gradient=np.zeros(self.u.shape))
        solved.u[were_free] = records["u"]
        solved.gradient[were_free] = records["gradient"]
        return solved

    def with_gradients_of(self, later: "Reactions") -> "Reactions":
        """Of a later solve, which may have other reactions."""
        rows, same = np.nonzero((self.outage[:, None] == later.outage) & (self.control[:, None] == later.control))
        gradient = np.zeros(self.u.shape)
        gradient[rows] = later.gradient[same]
        return self._replace(gradient=gradient)

    def extremes(self, controls: Array) -> Array:
        """Two copies of the controls, for sizing: each at its farthest reaction, with the slopes of all its reactions.

        The first has the slopes that ask for more, and the second those that ask for less.
        """
        copies = np.stack([controls, controls])
        copies["gradient"] = 0.0
        if not len(self.control):
            return copies
        reacting = controls[self.control]
        reacting["u"] = self.u
        nearest_first = np.argsort(setting_sizes(reacting))
        copies["u"][:, self.control[nearest_first]] = self.u[nearest_first]
        slope = np.where(IS_DISC[reacting["model"]], -np.hypot(*self.gradient.T), self.gradient[:, 0])
        np.add.at(copies["gradient"][..., 0], ((slope > 0).astype(int), self.control), slope)
        return copies
