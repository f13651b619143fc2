"""Bids, wind farms and contracts, written into pandapower's own tables."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_facts.errors import InputError, listed

_BIDDERS = ("gen", "sgen", "ext_grid", "load")


def create_bid(
    net: pp.pandapowerNet,
    et: str,
    element: int,
    *,
    steps: Iterable[tuple[float, float]] | None = None,
    linear: float | None = None,
    quadratic: float | None = None,
    constant: float | None = None,
    min_p_mw: float | None = None,
    max_p_mw: float | None = None,
    count_uncovered: bool = False,
    constant_power_factor: bool | None = None,
) -> None:
    """Give a supplier a cost or a consumer a benefit, in place of its earlier cost rows.

    The element becomes dispatchable. A load's benefit is stored as the cost −benefit(P).

    Args:
        net: the net to change.
        et: "gen", "sgen" or "ext_grid" for a supplier, "load" for a consumer.
        element: its index.
        steps: blocks (size in MW, price per MWh), stacked from 0 MW. A supplier's prices must not
            fall and a consumer's must not rise.
        linear: b, per MWh, of a·P² + b·P + c: the alternative to `steps`.
        quadratic: a, per MW²h. Not negative for a supplier, not positive for a consumer.
        constant: c, per hour.
        min_p_mw: the least power. Default: the element's own limit, or 0.
        max_p_mw: the most power. Default: the sum of the steps, the element's own limit, or the
            present power of a load or sgen.
        count_uncovered: for a load, report the benefit that it misses as a cost: zero at `max_p_mw`.
        constant_power_factor: for a load, whether Q follows P (default) or keeps to its own limits.
    """
    _check_bidder(net, et, element)
    if et != "load" and (count_uncovered or constant_power_factor is not None):
        raise InputError(f"count_uncovered and constant_power_factor apply to loads, not to net.{et}.")
    subject = f"The bid of {et} {element}"
    row = net[et].loc[element]
    sign = -1.0 if et == "load" else 1.0
    if (steps is None) == (linear is None and quadratic is None):
        raise InputError(f"{subject} needs either steps, or linear and quadratic, but not both.")
    c0, c1, c2 = (
        0.0 if value is None else 0.0 + sign * _finite(value, f"{subject}: {name}")
        for name, value in (("constant", constant), ("linear", linear), ("quadratic", quadratic))
    )
    if c2 < 0:
        bound = "or less for a consumer" if et == "load" else "or more for a supplier"
        raise InputError(f"{subject} is not convex: quadratic must be zero {bound}.")
    segments = [] if steps is None else _segments(steps, sign, subject)
    limits = _p_limits(row, et, segments, min_p_mw, max_p_mw, subject)
    tied = et == "load" and (constant_power_factor is None or bool(constant_power_factor))
    limits |= _q_limits(row, et, limits, tied, subject)

    for costs in (net.poly_cost, net.pwl_cost):
        costs.drop(costs.index[(costs.et == et) & (costs.element == element)], inplace=True)
    if len(segments) == 1:
        c1 = segments.pop()[2]
    if segments:
        pp.create_pwl_cost(net, element, et, segments, check=False)
    if c0 or not segments:
        pp.create_poly_cost(net, element, et, c1, cp0_eur=c0, cp2_eur_per_mw2=c2, check=False)
    for column, limit in limits.items():
        net[et].loc[element, column] = limit
    # An ext_grid's power is always dispatched. Its flag would free its voltage, which no bid asks for.
    if et != "ext_grid":
        _set_flag(net[et], element, "controllable", True, others=et == "gen", dtype="bool")
    if et == "load":
        _set_flag(net.load, element, "constant_power_factor", tied)
        _set_flag(net.load, element, "count_uncovered", count_uncovered)


def create_wind(
    net: pp.pandapowerNet,
    bus: int,
    p_mw: float,
    cost_per_mwh: float = 0.0,
    curtailable: bool = True,
    *,
    min_q_mvar: float = 0.0,
    max_q_mvar: float = 0.0,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
) -> int:
    """Add a wind farm as an sgen of type "WP", and return its index.

    Args:
        net: the net to change.
        bus: where it connects.
        p_mw: the available power in MW, which a scenario's `wind_scale` multiplies.
        cost_per_mwh: the price of its energy. Negative for a subsidy.
        curtailable: whether the OPF may take less than is available.
        min_q_mvar: the least reactive output in Mvar.
        max_q_mvar: the most reactive output in Mvar.
        name: a label.
        index: the index in net.sgen. Default: the next free one.
        in_service: whether it is connected.
    """
    _check_buses(net, [bus], "The wind farm")
    if _finite(p_mw, "The wind farm's p_mw") < 0:
        raise InputError(f"The wind farm's p_mw is {p_mw}. Give the available power, zero or more.")
    price = _finite(cost_per_mwh, "The wind farm's cost_per_mwh")
    if _finite(min_q_mvar, "min_q_mvar") > _finite(max_q_mvar, "max_q_mvar"):
        raise InputError(f"The wind farm's min_q_mvar, {min_q_mvar}, is above its max_q_mvar, {max_q_mvar}.")
    if index is not None and index in net.sgen.index:
        raise InputError(f"net.sgen already has the index {index}. Choose another, or leave it out.")
    q_mvar = float(np.clip(0.0, min_q_mvar, max_q_mvar))
    index = pp.create_sgen(net, bus, p_mw, q_mvar, name=name, index=index, type="WP", in_service=in_service)
    # Must-take wind stays controllable between equal limits, so that its cost still counts.
    least = 0.0 if curtailable else p_mw
    create_bid(net, "sgen", index, linear=price, min_p_mw=least, max_p_mw=p_mw)
    net.sgen.loc[index, ["min_q_mvar", "max_q_mvar"]] = [float(min_q_mvar), float(max_q_mvar)]
    return int(index)


def create_contract(
    net: pp.pandapowerNet,
    sellers: Mapping[int, float],
    buyers: Mapping[int, float],
    name: str | None = None,
    power_factor: float = 1.0,
) -> str:
    """Add a bilateral or multilateral contract outside the pool, and return its name.

    Sellers become fixed sgens and buyers fixed loads, with the name in their column `contract`.

    Args:
        net: the net to change.
        sellers: MW injected, by bus.
        buyers: MW withdrawn, by bus. They must add up to the same; the pool covers the losses.
        name: unique among contracts. Default: "contract 1", "contract 2" and so on.
        power_factor: of the buyers, lagging. Sellers inject active power only.
    """
    taken = {str(old) for et in ("sgen", "load") for old in net[et].get("contract", ()) if pd.notna(old)}
    if name is None:
        name = next(new for n in range(1, len(taken) + 2) if (new := f"contract {n}") not in taken)
    if not isinstance(name, str) or not name.strip() or name in taken:
        raise InputError(f"A contract needs a name of its own, not {name!r}. In use: {sorted(taken)}.")
    subject = f"Contract '{name}'"
    for side, parties in (("sellers", sellers), ("buyers", buyers)):
        if not isinstance(parties, Mapping) or not parties:
            raise InputError(f"{subject}: give {side} as {{bus: mw}}, with at least one bus.")
        _check_buses(net, parties, subject)
        if bad := [bus for bus, mw in parties.items() if _finite(mw, f"{subject}: the power at bus {bus}") <= 0]:
            raise InputError(f"{subject}: the {side} at bus {listed(bad)} need a positive power in MW.")
    sold = sum(sellers.values())
    bought = sum(buyers.values())
    if not math.isclose(sold, bought, rel_tol=1e-6):
        raise InputError(f"{subject} sells {sold:g} MW and buys {bought:g} MW. Make the two equal.")
    if not 0 < _finite(power_factor, f"{subject}: power_factor") <= 1:
        raise InputError(f"{subject}: power_factor is {power_factor}. It must be above 0 and at most 1.")

    q_per_p = math.tan(math.acos(power_factor))
    for et, create, parties, ratio, role in (
        ("sgen", pp.create_sgen, sellers, 0.0, "seller"),
        ("load", pp.create_load, buyers, q_per_p, "buyer"),
    ):
        rows = [
            create(net, bus, mw, mw * ratio, name=f"{name} {role} {number}", controllable=False)
            for number, (bus, mw) in enumerate(parties.items(), 1)
        ]
        column = net[et].get("contract", pd.Series(None, net[et].index, object)).astype(object)
        column.loc[rows] = name
        net[et]["contract"] = column.where(column.notna(), None)
    return name


def _finite(value: Any, what: str) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return float(value)


def _check_bidder(net: pp.pandapowerNet, et: str, element: int) -> None:
    if et not in _BIDDERS:
        raise InputError(f"et is {et!r}. A bid belongs to one of {listed(_BIDDERS)}.")
    if not pd.api.types.is_integer(element) or element not in net[et].index:
        raise InputError(f"net.{et} has no index {element!r}. It has {listed(net[et].index) or 'no rows'}.")
    if pd.notna(contract := net[et].loc[element].get("contract")):
        raise InputError(f"{et} {element} is fixed by contract '{contract}'. Add another {et} for the bid.")


def _check_buses(net: pp.pandapowerNet, buses: Iterable[int], subject: str) -> None:
    if unknown := [bus for bus in buses if not pd.api.types.is_integer(bus) or bus not in net.bus.index]:
        raise InputError(f"{subject}: net.bus has no index {listed(map(repr, unknown))}. Give a bus's index.")


def _segments(steps: Iterable[tuple[float, float]], sign: float, subject: str) -> list[list[float]]:
    """The blocks as pwl_cost segments [from MW, to MW, slope of the cost]."""
    try:
        sizes, prices = np.array(list(steps), float).T
    except (TypeError, ValueError):
        sizes = prices = np.float64("nan")
    if sizes.ndim != 1 or not np.isfinite([sizes, prices]).all() or (sizes <= 0).any():
        raise InputError(f"{subject}: steps must be pairs (mw, price_per_mwh) of positive size, not {steps!r}.")
    if len(wrong := np.flatnonzero(sign * np.diff(prices) < 0)):
        order = "falling" if sign < 0 else "rising"
        raise InputError(f"{subject} is not convex at step {listed(wrong + 2)}. Sort the steps by {order} price.")
    ends = np.cumsum(sizes)
    return np.column_stack([np.r_[0.0, ends[:-1]], ends, sign * prices]).tolist()


def _own(row: pd.Series, column: str, default: float) -> float:
    return float(row[column]) if pd.notna(row.get(column)) else default


def _p_limits(
    row: pd.Series, et: str, segments: list[list[float]], low: float | None, high: float | None, subject: str
) -> dict[str, float]:
    offered = segments[-1][1] if segments else math.inf
    low = _own(row, "min_p_mw", 0.0) if low is None else _finite(low, f"{subject}: min_p_mw")
    if high is not None:
        high = _finite(high, f"{subject}: max_p_mw")
    elif segments:
        high = offered
    else:
        high = _own(row, "max_p_mw", row.p_mw * row.scaling if et in ("load", "sgen") else math.nan)
    if high > offered + 1e-9:
        raise InputError(f"{subject}: max_p_mw is {high:g} but the steps end at {offered:g} MW. Add a step.")
    if low > high:
        raise InputError(f"{subject}: min_p_mw, {low:g}, is above max_p_mw, {high:g}. Pass both.")
    return {"min_p_mw": low, "max_p_mw": high}


def _q_limits(row: pd.Series, et: str, p_limits: dict[str, float], tied: bool, subject: str) -> dict[str, float]:
    """Without limits, an element made controllable would become a free source of reactive power."""
    if et not in ("load", "sgen"):
        return {}
    if not tied:
        return {limit: _own(row, limit, row.q_mvar * row.scaling) for limit in ("min_q_mvar", "max_q_mvar")}
    if row.p_mw == 0 and row.q_mvar != 0:
        raise InputError(
            f"{subject}: a load with p_mw = 0 has no power factor to hold. "
            "Set its p_mw, or pass constant_power_factor=False."
        )
    ends = sorted(p * (row.q_mvar / row.p_mw if row.p_mw else 0.0) for p in p_limits.values())
    return {"min_q_mvar": ends[0], "max_q_mvar": ends[1]}


def _set_flag(
    table: pd.DataFrame, element: int, column: str, value: bool, others: bool = False, dtype: str = "boolean"
) -> None:
    """Set one row of a boolean column. Only the nullable type survives new rows and then Excel."""
    flags = table.get(column, pd.Series(others, table.index)).astype("boolean").fillna(others)
    flags.loc[element] = bool(value)
    table[column] = flags.astype(dtype)
