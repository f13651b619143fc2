"""Numbers for the limits of a state, and for the pairs of an outage and a limit."""

import math
from enum import IntEnum
from functools import cache

import numpy as np

from pp_facts.kernels.records import Array, record

# An excess of one per unit of voltage counts as this many MVA, and one of a degree as one MVA.
_MVA_PER_VOLTAGE = 100.0


class Limit(IntEnum):
    """The site is a branch for a flow or an angle, a node for a voltage, an injection for a power, or an interface."""

    FLOW_FROM = 0
    FLOW_TO = 1
    MIN_VOLTAGE = 2
    MAX_VOLTAGE = 3
    MIN_Q = 4
    MAX_Q = 5
    RESERVE = 6  # what the machines of an area cannot give, against none
    SURPLUS = 7  # and what they cannot give up
    MIN_INTERFACE = 8
    MAX_INTERFACE = 9
    MIN_ANGLE = 10
    MAX_ANGLE = 11
    SOLUTION = 12  # the power flow has none; the site is the outage


NO_SOLUTION = "no power flow solution"
# What a table calls each, and its unit.
WORDS = {
    Limit.FLOW_FROM: ("flow", "MVA"),
    Limit.FLOW_TO: ("flow", "MVA"),
    Limit.MIN_VOLTAGE: ("min voltage", "pu"),
    Limit.MAX_VOLTAGE: ("max voltage", "pu"),
    Limit.MIN_Q: ("min Q", "Mvar"),
    Limit.MAX_Q: ("max Q", "Mvar"),
    Limit.RESERVE: ("reserve", "MW"),
    Limit.SURPLUS: ("downward reserve", "MW"),
    Limit.MIN_INTERFACE: ("min interface flow", "MW"),
    Limit.MAX_INTERFACE: ("max interface flow", "MW"),
    Limit.MIN_ANGLE: ("min angle", "°"),
    Limit.MAX_ANGLE: ("max angle", "°"),
    Limit.SOLUTION: (NO_SOLUTION, "MVA"),
}
FLOWS = (Limit.FLOW_FROM, Limit.FLOW_TO)
VOLTAGES = (Limit.MIN_VOLTAGE, Limit.MAX_VOLTAGE)
RESERVES = (Limit.RESERVE, Limit.SURPLUS)
INTERFACES = (Limit.MIN_INTERFACE, Limit.MAX_INTERFACE)
ANGLES = (Limit.MIN_ANGLE, Limit.MAX_ANGLE)
# By kind: +1 for an upper limit, and −1 for a lower one.
SIDE = np.array([-1.0 if limit.name.startswith("MIN") else 1.0 for limit in Limit])

# A limit after an `outage`, or `NO_OUTAGE`, per unit. `multiplier` is what one more of it would save, and `price`
# what its excess is charged.
PAIR = record(real="value bound multiplier price", integer="outage kind site", key="i8")
NO_PAIRS = np.zeros(0, PAIR)
_SITES = 1 << 24
_LIMITS = _SITES * len(Limit)
# An enumeration makes numpy slow.
_FLOW_TO = int(Limit.FLOW_TO)
_MAX_VOLTAGE = int(Limit.MAX_VOLTAGE)
# Per unit, by kind. A flow counts as broken just below its limit, since pandapower allows it no tolerance.
BROKEN = np.where(np.arange(len(Limit)) <= Limit.FLOW_TO, -1e-7, 1e-6)


def new_pairs(outage: Array | int, kind: Array | int, site: Array, value: Array | float, bound: Array | float) -> Array:
    pairs = np.zeros(len(site), PAIR)
    pairs["outage"] = outage
    pairs["kind"] = kind
    pairs["site"] = site
    pairs["value"] = value
    pairs["bound"] = bound
    pairs["key"] = pairs["outage"].astype(np.int64) * _LIMITS + limit_number(pairs)
    return pairs


def limit_number(pairs: Array) -> Array:
    """The same for the pairs of one limit."""
    return pairs["kind"].astype(np.int64) * _SITES + pairs["site"]


def payer(pairs: Array) -> Array:
    """The same for the pairs that pay once, for their worst: a limit after any outage, and a branch at either end."""
    number = limit_number(pairs) - _SITES * (pairs["kind"] == _FLOW_TO)
    return np.where(pairs["outage"] < 0, -1 - number, number)


def excess(pairs: Array) -> Array:
    return SIDE[pairs["kind"]] * (pairs["value"] - pairs["bound"])


def is_broken(pairs: Array) -> Array:
    return excess(pairs) > BROKEN[pairs["kind"]]


def is_flow(pairs: Array) -> Array:
    return pairs["kind"] <= _FLOW_TO


def is_voltage(pairs: Array) -> Array:
    return (pairs["kind"] > _FLOW_TO) & (pairs["kind"] <= _MAX_VOLTAGE)


def is_interface(pairs: Array) -> Array:
    return (pairs["kind"] == int(Limit.MIN_INTERFACE)) | (pairs["kind"] == int(Limit.MAX_INTERFACE))


def either_end(pairs: Array) -> Array:
    """Keys that are the same for the two ends of a branch."""
    return pairs["key"] - _SITES * (pairs["kind"] == _FLOW_TO)


def among(values: Array, others: Array) -> Array:
    """`np.isin`, which takes five times as long on the 10 to 50 keys that there usually are."""
    if not (len(others) and len(values)):
        return np.zeros(len(values), bool)
    others = np.sort(others)
    return others.take(others.searchsorted(values), mode="clip") == values


def look_up(keys: Array, known: Array, values: Array) -> Array:
    """For each key, the value that goes with it in `known`; or zero."""
    if not len(known):
        return np.zeros(len(keys))
    order = known.argsort()
    nearest = order.take(known.searchsorted(keys, sorter=order), mode="clip")
    return np.where(known[nearest] == keys, values[nearest], 0.0)


def first_of_each(labels: Array, rank: Array) -> Array:
    """The position of the lowest `rank` for each label."""
    order = np.argsort(rank, kind="stable")
    return order[np.unique(labels[order], return_index=True)[1]]


def worse_ends(pairs: Array) -> Array:
    """The pairs without the less loaded end of any branch that has both."""
    return pairs[first_of_each(either_end(pairs), -excess(pairs))]


def worst_of_each(pairs: Array) -> Array:
    """The pair that each `payer` pays for."""
    return pairs[first_of_each(payer(pairs), -excess(pairs))]


def is_near(pairs: Array) -> Array:
    """At their limit or beyond it."""
    return excess(pairs) > -2e-4  # the rounds end about so near to a limit that binds


def binding(pairs: Array) -> Array:
    """Those at their limit or beyond it. A branch comes by its worse end, with the multipliers of both."""
    pairs = pairs[is_near(pairs)]
    worse = worse_ends(pairs)
    worse["multiplier"] = np.bincount(np.unique(either_end(pairs), return_inverse=True)[1], pairs["multiplier"])
    return worse


def shared_between_ends(pairs: Array, prices: Array) -> Array:
    """A branch pays once. Where both its ends are broken each gets half the price, which keeps the cost smooth."""
    broken = np.sort(either_end(pairs[is_broken(pairs)]))
    return np.where(among(either_end(pairs), broken[1:][broken[1:] == broken[:-1]]), prices / 2, prices)


def unit_scale(unit: str, sn_mva: float) -> float:
    """What one per unit is in that unit."""
    return {"pu": 1.0, "": 1.0, "°": math.degrees(1)}.get(unit, sn_mva)


def mva_per_unit(pairs: Array, sn_mva: float) -> Array:
    """What an excess of one per unit counts as, at a price per MVA."""
    return _mva_by_kind(sn_mva)[pairs["kind"]]


@cache
def _mva_by_kind(sn_mva: float) -> Array:
    by_kind = np.full(len(Limit), sn_mva)
    by_kind[list(VOLTAGES)] = _MVA_PER_VOLTAGE
    by_kind[list(ANGLES)] = np.degrees(1.0)
    return by_kind
