"""Judges a replay by pandapower's result tables and the net's own columns.

Nothing here uses the ratings, the islands or the demand that the OPF was given, so a fault in those shows.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.elements.interfaces import METERED_END, read_interfaces
from pp_facts.elements.kinds import SIDES
from pp_facts.grid.capability import has_curve
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.dependence import by_parts
from pp_facts.grid.injections import P, Q, dcline_side
from pp_facts.grid.labels import label
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.grid.ratings import UNLIMITED_MVA, flags, most_loading, numbers
from pp_facts.grid.topology import sum_by_node
from pp_facts.kernels.records import Array
from pp_facts.units import TOLERANCE_PU

_TERMINALS = {**SIDES, "trafo3w": ("hv", "mv", "lv")}
_POWERS = ["p_mw", "q_mvar"]

# What is limited, the table, its index, and the excess of each row per unit.
_Excess = tuple[str, str, Array, Array]


def mismatch(net: pandapowerNet, point: OperatingPoint) -> float:
    """The largest difference in voltage or power between the replay and the point; infinite if in supply."""
    vm = point.at_buses(point.vm)
    va = point.at_buses(point.va)
    if (np.isnan(vm) != net.res_bus.vm_pu.isna()).any():
        return math.inf
    # Across branches, since an island's slack has an angle of its own.
    error = np.radians(net.res_bus.va_degree) - va
    across = [
        (error.loc[net[table][f"{a}_bus"]].to_numpy() - error.loc[net[table][f"{b}_bus"]].to_numpy())[
            _carrying(net, table)
        ]
        for table, (a, b) in SIDES.items()
    ]
    differences = [net.res_bus.vm_pu - vm, np.exp(1j * np.concatenate(across)) - 1, _demand_mismatch(net, point)]
    if not point.stressed:  # that plans no dispatch
        planned = _machine_totals(point, point.power)
        differences.append(_machine_totals(point, _machine_results(net, point)) - planned)
    return float(max(np.nanmax(np.abs(np.asarray(difference)), initial=0.0) for difference in differences))


def _demand_mismatch(net: pandapowerNet, point: OperatingPoint) -> Array:
    """By table: the demand that pandapower serves, less that which the point serves."""
    injections = point.injections
    served = point.power[:, P] + injections.impedance_load[0].real * np.nan_to_num(point.vm[injections.node]) ** 2
    differences = []
    for table in DEMAND_TABLES:
        # pandapower reports some elements' set power even where their bus is dark.
        supplied = net.res_bus.vm_pu.loc[net[table].bus].notna().to_numpy()
        if supplied.any() or (injections.table == table).any():
            replayed = _served_mw(net, table)[supplied].sum() / net.sn_mva
            differences.append(replayed - served[injections.table == table].sum())
    return np.array(differences)


def _served_mw(net: pandapowerNet, table: str) -> Array:
    if table == "xward":  # its result includes the losses of its internal branch
        frame = net.xward
        vm = net.res_bus.vm_pu.loc[frame.bus].to_numpy()
        return (numbers(frame, "ps_mw") + numbers(frame, "pz_mw") * vm**2) * flags(frame, "in_service", True)
    served = numbers(net[f"res_{table}"], "p_mw", 0.0)
    if table == "load" and net["_options"]["voltage_depend_loads"]:  # as at 1 pu
        vm = net.res_bus.vm_pu.loc[net.load.bus].to_numpy()
        current, impedance = (numbers(net.load, f"const_{part}_p_percent") / 100 for part in "iz")
        served /= 1 + current * (vm - 1) + impedance * (vm**2 - 1)
    return served


def _carrying(net: pandapowerNet, table: str) -> Array:
    """The branches that join their two buses."""
    opened = net.switch.element[(net.switch.et == table[0]) & ~net.switch.closed.astype(bool)]
    return flags(net[table], "in_service", True) & ~net[table].index.isin(opened)


def _machine_results(net: pandapowerNet, point: OperatingPoint) -> Array:
    """As (injection, P or Q): what pandapower found for the machines and the ends of dclines."""
    injections = point.injections
    results = np.zeros((len(injections), 2))
    for table in ("ext_grid", "gen"):
        mine = injections.table == table
        results[mine] = net[f"res_{table}"].loc[injections.index[mine], _POWERS]
    for end in np.flatnonzero(point.alive & np.isin(injections.table, ("dcline", "dcline_far"))):
        side = dcline_side(injections, end)
        results[end] = net.res_dcline.loc[injections.index[end], [f"p_{side}_mw", f"q_{side}_mvar"]]
    return results / net.sn_mva + _left_out_of_results(point)


def _left_out_of_results(point: OperatingPoint) -> Array:
    """pandapower reports a machine as if the demand at its own bus were that of 1 pu. This is the rest."""
    injections = point.injections
    left_out = np.zeros((len(injections), 2))
    follows = point.grid.follows_voltage(injections)
    if not follows.any():
        return left_out
    drawn = -injections.sign * (point.power @ np.array([1, 1j]))
    excess = by_parts(np.where(follows, drawn, 0.0), point.excess_shares(injections.node))
    by_node = sum_by_node(len(point.vm), injections.node, excess)
    for quantity, part, decided in ((P, by_node.real, point.slack), (Q, by_node.imag, injections.regulates)):
        machines = np.flatnonzero(decided & point.alive & (injections.is_machine | injections.is_dcline))
        nodes, first = np.unique(injections.node[machines], return_index=True)
        left_out[machines[first], quantity] = part[nodes] * injections.sign[machines[first]]
    return left_out


def _machine_totals(point: OperatingPoint, power: Array) -> Array:
    """As (node, P or Q): the injection of all that hold a voltage, from powers in their own sign.

    Sums, because a power flow shares a bus's output among its machines in a way of its own.
    """
    injections = point.injections
    counted = point.alive & np.isin(injections.table, ("ext_grid", "gen", "dcline", "dcline_far"))
    totals = np.zeros((len(point.vm), 2))
    np.add.at(totals, injections.node[counted], (power * injections.sign[:, None])[counted])
    return totals


def excesses(net: pandapowerNet, point: OperatingPoint) -> dict[str, float]:
    """The largest excess over each kind of limit, per unit, by the name of the element that has it.

    The limits that the point declares as `unsecured` are left out.
    """
    found = [_of_voltages(net, point), *_of_units(net, point)]
    if not point.stressed:
        found += _of_branches(net, point.grid.flow_limit, after_outage=bool(point.lost))
        found += [_of_switches(net, point.grid.flow_limit), _of_interfaces(net, after_outage=bool(point.lost))]
    if not (point.stressed or point.follows):
        found += _of_angles(net)
    largest = {}
    for limit, table, index, excess in found:
        excess = np.where(np.isin(index, point.unsecured.get((limit, table), ())), np.nan, excess)
        if not np.isnan(excess).all():
            largest[f"{limit} of {label(net, table, index[np.nanargmax(excess)])}"] = float(np.nanmax(excess))
    return largest


def _of_voltages(net: pandapowerNet, point: OperatingPoint) -> _Excess:
    """Against the bus's own limits and the study's. As in pandapower, a voltage that is held overrides the first."""
    low = point.at_buses(point.v_min)
    high = point.at_buses(point.v_max)
    held = low == high
    low = np.where(held, low, np.fmax(low, _voltage_limit(net, "min", point)))
    high = np.where(held, high, np.fmin(high, _voltage_limit(net, "max", point)))
    vm = net.res_bus.vm_pu.to_numpy()
    return "voltage", "bus", net.bus.index, np.fmax(vm - high, low - vm)


def _voltage_limit(net: pandapowerNet, bound: str, point: OperatingPoint) -> Array:
    emergency = numbers(net.bus, f"{bound}_vm_nminus1_pu")
    return np.where(np.isnan(emergency) | (not point.lost), numbers(net.bus, f"{bound}_vm_pu"), emergency)


def _power_limits(net: pandapowerNet, point: OperatingPoint) -> tuple[Array, Array]:
    """As (injection, P or Q): the tighter of the study's and the table's. What the study holds is where it is."""
    injections = point.injections
    low = injections.low[0].copy()
    high = injections.high[0].copy()
    dispatched = high > low
    for table in ("ext_grid", "gen", "sgen", "storage"):
        mine = injections.table == table
        rows = net[table].index.get_indexer(injections.index[mine])
        for quantity, column in enumerate(_POWERS):
            for bounds, name, tighter in ((low, "min", np.fmax), (high, "max", np.fmin)):
                stated = numbers(net[table], f"{name}_{column}")[rows] / net.sn_mva
                if quantity == Q:
                    on_curve = _on_curves(net, table, rows, point.power[mine, P], f"q_{name}_mvar")
                    stated = np.where(np.isnan(on_curve), stated, on_curve)
                bounds[mine, quantity] = tighter(
                    bounds[mine, quantity], np.where(dispatched[mine, quantity], stated, np.nan)
                )
    receiving = injections.table == "dcline_far"
    low[receiving, P] = high[receiving, P] = point.power[receiving, P]
    return low, high


def _on_curves(net: pandapowerNet, table: str, rows: Array, p: Array, column: str) -> Array:
    """A column of the capability curves of these rows, at their active power and per unit; NaN without a curve."""
    limits = np.full(len(rows), np.nan)
    for unit in np.flatnonzero(has_curve(net, table)[rows]):
        points = net.q_capability_curve_table
        points = points[points.id_q_capability_curve == net[table].id_q_capability_characteristic.iat[rows[unit]]]
        points = points.sort_values("p_mw")
        limits[unit] = np.interp(p[unit] * net.sn_mva, numbers(points, "p_mw"), numbers(points, column)) / net.sn_mva
    return limits


def _of_units(net: pandapowerNet, point: OperatingPoint) -> Iterator[_Excess]:
    injections = point.injections
    low, high = _power_limits(net, point)
    generates = (injections.sign > 0)[:, None]
    least = _machine_totals(point, np.where(generates, low, high))
    most = _machine_totals(point, np.where(generates, high, low))
    replayed = _machine_totals(point, _machine_results(net, point))
    beyond = np.maximum(replayed - most, least - replayed)
    yield "reactive generation", "bus", point.grid.node_bus, beyond[:, Q]
    if point.stressed:
        return
    if point.vm_before is not None:  # only a machine at a reactive limit may let its voltage go
        holds = np.bincount(injections.node, injections.regulates & point.alive, len(point.vm)) > 0
        has_moved = holds & (np.abs(point.vm - point.vm_before) > TOLERANCE_PU)
        yield "voltage control", "bus", point.grid.node_bus, np.where(has_moved, -beyond[:, Q], np.nan)
    yield "generation", "bus", point.grid.node_bus, beyond[:, P]
    for table in ("sgen", "storage"):
        mine = (injections.table == table) & point.alive
        if mine.any():
            power = net[f"res_{table}"].loc[injections.index[mine], _POWERS].to_numpy() / net.sn_mva
            yield "power", table, injections.index[mine], np.maximum(power - high[mine], low[mine] - power).max(axis=1)


def branch_loading(net: pandapowerNet, table: str, flow_limit: str) -> tuple[Array, Array]:
    """By row: the loading in percent of the rating, and that rating in MVA."""
    frame = net[table]
    result = net[f"res_{table}"].reindex(net[table].index)
    sides = _TERMINALS[table]
    circuits = numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    if table == "line":
        ratings = [math.sqrt(3) * _bus_kv(net, frame.from_bus) * numbers(frame, "max_i_ka") * circuits] * 2
    elif table == "trafo3w":
        ratings = [numbers(frame, f"sn_{side}_mva") for side in sides]
    else:
        ratings = [numbers(frame, "sn_mva") * circuits] * 2

    if flow_limit == "current" and table != "impedance":
        return numbers(result, "loading_percent"), ratings[0]
    if flow_limit == "current":
        flows = [math.sqrt(3) * _bus_kv(net, frame[f"{side}_bus"]) * numbers(result, f"i_{side}_ka") for side in sides]
    else:
        flows = [_apparent_mva(result, side) for side in sides]
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * np.fmax.reduce(np.divide(flows, ratings)), ratings[0]


def _bus_kv(net: pandapowerNet, buses: pd.Series) -> Array:
    return net.bus.vn_kv.loc[buses].to_numpy(float)


def _apparent_mva(result: pd.DataFrame, side: str) -> Array:
    return np.hypot(numbers(result, f"p_{side}_mw"), numbers(result, f"q_{side}_mvar"))


def _of_branches(net: pandapowerNet, flow_limit: str, after_outage: bool) -> Iterator[_Excess]:
    for table in _TERMINALS:
        if len(net[table]):
            loading, rating_mva = branch_loading(net, table, flow_limit)
            most = most_loading(net[table], table, after_outage)
            with np.errstate(invalid="ignore"):
                limit_mva = rating_mva * most / 100
                excess = (loading - most) / 100 * rating_mva / net.sn_mva
            limited = (limit_mva > 0) & (limit_mva < UNLIMITED_MVA)
            yield "loading", table, net[table].index, np.where(limited, excess, np.nan)


def _of_switches(net: pandapowerNet, flow_limit: str) -> _Excess:
    rated = net.switch[(numbers(net.switch, "in_ka") > 0) & flags(net.switch, "closed", True)]
    if not len(rated):
        return "loading", "switch", rated.index, np.zeros(0)
    mva_per_ka = math.sqrt(3) * _bus_kv(net, rated.bus)
    flow_mva = np.full(len(rated), np.nan)
    for et, table in (("b", "switch"), ("l", "line"), ("t", "trafo"), ("t3", "trafo3w")):
        mine = (rated.et == et).to_numpy()
        result = net[f"res_{table}"].loc[rated.index[mine] if et == "b" else rated.element[mine]]
        for side in _TERMINALS.get(table, ("from", "to")) if mine.any() else ():
            if flow_limit == "current":
                flow = mva_per_ka[mine] * numbers(result, "i_ka" if et in ("b", "l") else f"i_{side}_ka")
            else:
                flow = _apparent_mva(result, side)
            if et in ("t", "t3"):  # only the winding that it stands at
                at_side = net[table].loc[rated.element[mine], f"{side}_bus"].to_numpy() == rated.bus[mine].to_numpy()
                flow = np.where(at_side, flow, np.nan)
            flow_mva[mine] = np.fmax(flow_mva[mine], flow)
    limit_mva = mva_per_ka * numbers(rated, "in_ka") * numbers(rated, "max_loading_percent", 100) / 100
    return "loading", "switch", rated.index, np.where(limit_mva > 0, (flow_mva - limit_mva) / net.sn_mva, np.nan)


def _of_interfaces(net: pandapowerNet, after_outage: bool) -> _Excess:
    interfaces = read_interfaces(net)
    excess = []
    for interface in interfaces:
        flows = [
            weight * net[f"res_{table}"].at[index, f"p_{METERED_END[table]}_mw"]
            for table, index, weight in interface.members
        ]
        low, high = interface.limits[after_outage]
        excess.append(max(np.nansum(flows) - high, low - np.nansum(flows)) / net.sn_mva)
    return "flow", INTERFACE_TABLE, np.array([interface.index for interface in interfaces]), np.array(excess)


def _of_angles(net: pandapowerNet) -> Iterator[_Excess]:
    for table, sides in SIDES.items():
        frame = net[table]
        if len(frame):
            first, second = (net.res_bus.va_degree.loc[frame[f"{side}_bus"]].to_numpy() for side in sides)
            low = numbers(frame, "min_angle_degree")
            high = numbers(frame, "max_angle_degree")
            middle = np.nan_to_num((low + high) / 2)
            across = np.where(_carrying(net, table), (first - second - middle + 180) % 360 - 180 + middle, np.nan)
            yield "angle", table, frame.index, np.radians(np.fmax(across - high, low - across))
