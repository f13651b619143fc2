"""An operating point with what follows its outages, and the merit by which every step is judged."""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.controls import setting_sizes
from pp_facts.kernels.records import Array, Points
from pp_facts.operation.limits.reactions import Reactions
from pp_facts.operation.limits.security import WorstLoadings
from pp_facts.operation.pairs import excess, first_of_each, is_voltage, payer
from pp_facts.operation.preventive.sweep import Sweep

# Per unit: the rounds aim this far inside a limit, so that what they leave undone breaks none.
ROOM = 5e-6


def least_room(pairs: Array) -> Array:
    """A voltage gets none: it has a tolerance, and per unit it can be a thousand times as dear as a flow."""
    return ROOM * ~is_voltage(pairs)


class Position(NamedTuple):
    """The `pairs` are those of a survey. It has the `worst` loadings if that was of all outages."""

    points: Points
    sweep: Sweep
    pairs: Array
    worst: WorstLoadings | None
    merit: float

    @property
    def reactions(self) -> Reactions:
        return self.sweep.reactions


class Step(NamedTuple):
    """Where the OPF went, the `excess` that it foresees for the model's pairs, and the `merit` that they would make.

    Its `length` is squared.
    """

    points: Points
    reactions: Reactions
    excess: Array
    merit: float
    length: float


def merit_of(points: Points, pairs: Array, excesses: Array | None = None) -> float:
    """The operating cost, and the price of each limit's worst excess. A search may have priced the settings too."""
    over = (excess(pairs) if excesses is None else excesses) + least_room(pairs)
    broken = np.flatnonzero(over > 0)
    worst = broken[first_of_each(payer(pairs[broken]), -over[broken])]
    merit = points.outcome["cost"][0] + pairs["price"][worst] @ over[worst]
    controls = points.controls[0]
    if len(controls):
        u = controls["u"][:, 0]
        merit += controls["price"] @ np.nan_to_num(setting_sizes(controls))
        merit += (controls["slope"] + controls["curvature"] * u / 2) @ u
    return float(merit)
