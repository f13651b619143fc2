"""The memory of the batched power flow. Arrays end in the lane index."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.devices import new_jets
from pp_facts.kernels.records import Array, Network, aligned_zeros, record
from pp_facts.kernels.simd import LANES

# Rows of `Lanes.nodes`: the voltage's unit phasor and magnitude, the injection, the shunt, the constant-current
# demand, and two masks.
ROWS = 11
RE, IM, V, P, Q, G, B, CURRENT_P, CURRENT_Q, FIXED_ANGLE, FIXED_V = range(ROWS)
# What a lane is solving, how often it has released voltages, its steps since, and its last mismatch.
# `aftermath.py` also notes the mismatch that is to be halved, and for how many steps it has not been.
_PROGRESS = record(member="i8", real="error to_halve", integer="rounds steps stalled")


class Lanes(NamedTuple):
    """`upper` holds the Jacobian's diagonal and upper blocks, `lower` their mirror images.

    `eliminated` holds the Newton row of each SSSC's angle.
    """

    nodes: Array
    on: Array
    mismatch: Array
    lower: Array
    upper: Array
    moving: Array
    error: Array
    progress: Array
    eliminated: Array
    jets: Array


def new_lanes(network: Network, n_controls: int) -> Lanes:
    n = len(network.pattern.order)
    n_blocks = n + len(network.pattern.column)
    return Lanes(
        aligned_zeros(n, ROWS, LANES),
        aligned_zeros(len(network.branches), LANES),
        aligned_zeros(n, 2, LANES),
        aligned_zeros(n_blocks, 2, 2, LANES),
        aligned_zeros(n_blocks, 2, 2, LANES),
        aligned_zeros(LANES),
        aligned_zeros(LANES),
        np.zeros(LANES, _PROGRESS),
        np.zeros((LANES, n_controls, 4)),
        new_jets(),
    )
