"""Tap changers and switched shunts as the kernels' controls, with a table of what each position does."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pp_facts.elements.control_models import IS_STEPPED
from pp_facts.kernels.records import CONTROL, PIECE, SHUNT_STEP, TAP, TAPPED_FIELDS, Array


class Mover(NamedTuple):
    """One tap changer or shunt. The `column` of its row holds its position, which is `present` now.

    `values` has a row for each position from `lowest` on, and a column for each of the cubics of a PIECE.
    A tap table changes all three windings of a transformer: the other two then `follow` the mover before them.
    """

    table: str
    element: int
    column: str
    present: float
    lowest: int
    site: int
    values: Array
    follows: bool = False

    @property
    def step(self) -> float:
        """What a position changes, per unit, which makes the solver's variable as large as a voltage."""
        if self.table == "shunt":
            return float(np.abs(np.diff(self.values[:, 0])).mean())
        mutual = self.values[:, TAPPED_FIELDS.index("yft")]
        return float(np.abs(np.diff(mutual) / mutual[1:]).mean())


@dataclass(frozen=True)
class SteppedEquipment:
    """`controls` has a record a mover, free in its range and starting at its present position."""

    movers: Sequence[Mover]
    controls: Array
    pieces: Array

    @classmethod
    def of(cls, movers: Sequence[Mover]) -> "SteppedEquipment":
        counts = np.array([len(mover.values) for mover in movers], int)
        steps = np.array([mover.step for mover in movers])
        present = np.clip([round(mover.present - mover.lowest) for mover in movers], 0, counts - 1)
        controls = np.zeros(len(movers), CONTROL)
        controls["model"] = [SHUNT_STEP if mover.table == "shunt" else TAP for mover in movers]
        controls["site"] = [mover.site for mover in movers]
        controls["hold_p"] = controls["hold_q"] = np.nan
        controls["step"] = steps
        controls["high"] = steps * (counts - 1)
        controls["u"][:, 0] = steps * present
        controls["positions"] = counts
        controls["piece"] = np.cumsum(counts) - counts
        return cls(movers, controls, _pieces(movers, controls["piece"]))

    def __len__(self) -> int:
        return len(self.movers)

    def positions(self, controls: Array) -> Array:
        """By mover, as pandapower counts them, from the solved controls of one grid."""
        own = controls[IS_STEPPED[controls["model"]]]
        lowest = np.array([mover.lowest for mover in self.movers], int)
        return lowest + np.rint(own["u"][:, 0] / own["step"]).astype(int)


def run_of_positions(listed: Array, present: float) -> Array:
    """Of the positions that a table lists, the unbroken run that is nearest to the present one."""
    listed = np.unique(listed[listed == np.rint(listed)]).astype(int)
    runs = np.split(listed, np.flatnonzero(np.diff(listed) > 1) + 1)
    return min(runs, key=lambda run: np.abs(run - present).min(initial=np.inf))


def _pieces(movers: Sequence[Mover], first_pieces: Array) -> Array:
    """A spline through each mover's values. Its last piece continues it beyond the last position."""
    pieces = np.zeros(sum(len(mover.values) for mover in movers), PIECE)
    by_shape = defaultdict(list)
    for number, mover in enumerate(movers):
        by_shape[mover.values.shape].append(number)
    for (count, fields), numbers in by_shape.items():
        values = np.stack([movers[number].values for number in numbers], axis=1)
        positions = np.arange(count)
        spline = CubicSpline(positions, values)
        terms = [values, spline(positions, 1), spline(positions, 2) / 2, spline(positions, 3) / 6]
        pieces["cubics"][positions[:, None] + first_pieces[numbers], :fields] = np.stack(terms, axis=-1)
    return pieces


def table_values(controls: Array, pieces: Array) -> Array:
    """As (control, cubic): what the tables of stepped controls give at their settings."""
    position = controls["u"][:, 0] / controls["step"]
    nearest = np.clip(np.floor(position + 1e-9), 0, controls["positions"] - 1).astype(int)
    powers = (position - nearest)[:, None, None] ** np.arange(4)
    return (pieces["cubics"][controls["piece"] + nearest] * powers).sum(axis=-1)


def at_tap_positions(branches: Array, controls: Array, pieces: Array) -> Array:
    """The branches with the taps among `controls` at their settings. Without any they are not copied."""
    taps = controls[controls["model"] == TAP]
    if not len(taps):
        return branches
    branches = branches.copy()
    for name, factors in zip(TAPPED_FIELDS, table_values(taps, pieces).T, strict=True):
        branches[name][taps["site"]] *= factors
    branches["z_to"][taps["site"]] = branches["z_from"][taps["site"]]
    return branches


def at_shunt_steps(shunt: Array, controls: Array, pieces: Array) -> Array:
    """The nodes' shunts with the stepped ones among `controls` at their settings."""
    stepped = controls[controls["model"] == SHUNT_STEP]
    shunt = shunt.copy()
    np.add.at(shunt, stepped["site"], table_values(stepped, pieces)[:, 0])
    return shunt
