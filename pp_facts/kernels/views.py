"""Names for the parts of the kernels' vectors. Nothing else outside the kernels knows their layout."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array, multiplier_offsets

# A node's variables, in the order in which they stand in x.
_PER_NODE = 4
_VA, _VM, _LAM_P, _LAM_Q = range(_PER_NODE)


class Variables:
    """Views into `Points.x`, or any array whose last axis is a row of it. Writing to a view writes to x.

    A virtual node's `vm` is the value of its variable.
    """

    def __init__(self, x: Array, n_nodes: int) -> None:
        self.x = x
        self._first_unit = _PER_NODE * n_nodes

    @classmethod
    def of_sizes(cls, n_nodes: int, n_units: int) -> "Variables":
        """The `positions` of a problem of that size."""
        return cls(np.arange(_PER_NODE * n_nodes + n_units), n_nodes)

    def _of_nodes(self, variable: int) -> Array:
        return self.x[..., variable : self._first_unit : _PER_NODE]

    @property
    def va(self) -> Array:
        return self._of_nodes(_VA)

    @property
    def vm(self) -> Array:
        return self._of_nodes(_VM)

    @property
    def lam_p(self) -> Array:
        """The cost of one more per unit of active demand."""
        return self._of_nodes(_LAM_P)

    @property
    def lam_q(self) -> Array:
        return self._of_nodes(_LAM_Q)

    @property
    def dispatch(self) -> Array:
        """The value of each unit."""
        return self.x[..., self._first_unit :]

    @property
    def voltage(self) -> Array:
        """The phasors; a copy."""
        return self.vm * np.exp(1j * self.va)

    @property
    def price(self) -> Array:
        """lam_p + j·lam_q; a copy."""
        return self.lam_p + 1j * self.lam_q

    def __getitem__(self, rows: object) -> "Variables":
        """Some states: a view for an index or a slice, and a copy for an array of them."""
        return self.like(self.x[rows])  # type: ignore[call-overload]

    def like(self, x: Array) -> "Variables":
        """The same views into another array."""
        return Variables(x, self._first_unit // _PER_NODE)

    def positions(self) -> "Variables":
        """Where each variable stands in a row of x, for a matrix that multiplies it."""
        return self.like(np.arange(self.x.shape[-1]))


class Multipliers(NamedTuple):
    """What one more per unit of each limit would save.

    `voltage`, `angle` and `unit` end in (lower, upper), and `flow` in (from end, to end). `share` is by share.
    """

    voltage: Array
    flow: Array
    angle: Array
    unit: Array
    share: Array


def read_multipliers(z: Array, scale: Array, n_nodes: int, n_branches: int, n_units: int) -> Multipliers:
    """From rows of `Points.z`, and their `outcome["price"]`."""
    return by_limit(np.maximum(z, 0.0) * np.asarray(scale)[..., None], n_nodes, n_branches, n_units)


def by_limit(values: Array, n_nodes: int, n_branches: int, n_units: int) -> Multipliers:
    """Views into an array that is laid out as `Points.z`."""
    starts = multiplier_offsets(n_nodes, n_branches, n_units, 0)[:3]
    of_nodes, of_branches, of_units, of_shares = np.split(values, starts, axis=-1)
    states = values.shape[:-1]
    of_branches = of_branches.reshape(*states, n_branches, 4)
    return Multipliers(
        voltage=of_nodes.reshape(*states, n_nodes, 2),
        flow=of_branches[..., :2],
        angle=of_branches[..., 2:],
        unit=of_units.reshape(*states, n_units, 2),
        share=of_shares,
    )


def join_records(arrays: Sequence[Array]) -> Array:
    """`np.concatenate` for records of one type. That compares their fields, which takes ten times as long."""
    joined = np.empty(sum(map(len, arrays)), arrays[0].dtype)
    np.concatenate([np.ascontiguousarray(array).view(np.uint8) for array in arrays], out=joined.view(np.uint8))
    return joined
