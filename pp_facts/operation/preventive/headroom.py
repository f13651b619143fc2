"""Room below the voltage limits of a large grid.

An optimum holds hundreds of voltages at their upper limit, and a thousand outages raise each a little. Those are too
many pairs for rows. But such a rise hardly depends on the dispatch, so the OPF can simply stay that far below.
"""

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.limits.keys import Limit, is_broken
from pp_facts.operation.preventive.state import SecuredState

# Up to so many broken pairs of voltages get rows.
_FEW_PAIRS = 200
# Per unit. A larger rise needs a row, which also knows how to make it smaller.
_MOST_RISE = 0.01
# A rise may grow by this share, and by this much per unit, before it breaks a limit again.
_SPARE_SHARE = 0.1
_SPARE = 3e-5


def needs_headroom(pairs: Array) -> bool:
    return len(pairs[is_broken(pairs) & (pairs["kind"] == Limit.MAX_VOLTAGE)]) > _FEW_PAIRS


def headroom_for(state: SecuredState, rise: Array) -> Array:
    """By node. It takes a quarter of a node's range at most."""
    nodes = state.data.states.nodes[state.k]
    wanted = np.minimum(rise, _MOST_RISE) * (1 + _SPARE_SHARE) + _SPARE
    with np.errstate(invalid="ignore"):  # a virtual node has no limit
        beyond_limit = np.nan_to_num(nodes["v_max"] + wanted - state.voltage_limits[1])
    return np.clip(beyond_limit, 0.0, (nodes["v_max"] - nodes["v_min"]) / 4)


def is_cured(state: SecuredState, headroom: Array, pairs: Array, vm: Array) -> Array:
    """A mask of the pairs that are broken at the voltages `vm` only because those do not keep the headroom yet."""
    of_voltages = pairs["kind"] == Limit.MAX_VOLTAGE
    node = np.where(of_voltages, pairs["site"], 0)
    highest = state.data.states.nodes["v_max"][state.k] - headroom
    return of_voltages & is_broken(pairs) & (pairs["value"] + (highest - vm)[node] < pairs["bound"])
