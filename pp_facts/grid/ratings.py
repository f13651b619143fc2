"""The limits and ratings of the branches, per unit, as pandapower's `loading_percent` reads them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.pypower import idx_brch, idx_bus

from pp_facts.elements.kinds import SIDES
from pp_facts.grid.seams import Case
from pp_facts.kernels.records import Array

# An impedance has no way to say "no limit", and converted cases use such ratings for it.
UNLIMITED_MVA = 1e5
UNRATED_IMPEDANCE_MVA = 1e6
# What stands for "unrated" in MATPOWER's and PSS/E's files, and what pandapower's converters make of a zero.
_PLACEHOLDER_MVA = (99.999, 9900.0, 9999.0, 99999.0)
_PLACEHOLDER_KA = (9.999, 99.999, 999.0, 9999.0, 99999.0)

# pandapower reads the first in `run_contingency`, and the second in `get_element_limits`.
EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")
RATED_TABLES = (*SIDES, "trafo3w")
WINDINGS = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}


def numbers(frame: pd.DataFrame, column: str, default: float = np.nan) -> Array:
    """A column as floats, with the default where it is missing or empty."""
    if column not in frame:
        return np.full(len(frame), default)
    values = frame[column].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(frame: pd.DataFrame, column: str, default: bool) -> Array:
    return numbers(frame, column, float(default)) != 0


def nameplate_mva(net: Any, table: str) -> Array:
    """The rating of each branch of a table, in the order of `Case.branches`."""
    frame = net[table]
    if table == "line":
        vn_kv = net["bus"].vn_kv.loc[frame.from_bus].to_numpy(dtype=float)
        return np.sqrt(3) * vn_kv * numbers(frame, "max_i_ka") * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    if table == "trafo3w":
        return np.concatenate([numbers(frame, f"sn_{side}_mva") for side in ("hv", "mv", "lv")])
    return numbers(frame, "sn_mva") * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)


def most_loading(frame: pd.DataFrame, table: str, after_outage: bool = False) -> Array:
    """By row: the limit in percent of the rating, or NaN. A row without an emergency limit keeps the normal one."""
    most = numbers(frame, "max_loading_percent", 100 if table == "impedance" else np.nan)
    for column in reversed(EMERGENCY_COLUMNS) if after_outage else ():
        most = np.where(np.isnan(numbers(frame, column)), most, numbers(frame, column))
    return most


def limit_mva(net: Any, table: str, after_outage: bool = False) -> Array:
    """The limit of each branch of a table, or infinity."""
    share = most_loading(net[table], table, after_outage) / 100
    with np.errstate(invalid="ignore"):
        return or_infinity(nameplate_mva(net, table) * np.tile(share, 3 if table == "trafo3w" else 1))


def or_infinity(mva: Array) -> Array:
    return np.where((mva > 0) & (mva < UNLIMITED_MVA), mva, np.inf)


def placeholder_ratings(net: Any, table: str) -> Array:
    """Which branches of a table have a rating that only says "unknown"."""
    frame = net[table]
    circuits = numbers(frame, "df", 1) * numbers(frame, "parallel", 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        one_circuit = nameplate_mva(net, table) / circuits
    # Converters round the current that they derive from such a power.
    found = np.isclose(one_circuit[:, None], _PLACEHOLDER_MVA[1:], rtol=1e-6).any(axis=1)
    if table == "line":
        return found | np.isin(numbers(frame, "max_i_ka").round(6), _PLACEHOLDER_KA)
    return found | np.isclose(one_circuit, _PLACEHOLDER_MVA[0], rtol=1e-7)


def per_branch(case: Case, values: dict[str, Array], default: float) -> Array:
    result = np.full(len(case.ppci["branch"]), default)
    for table, column in values.items():
        branches = case.branches(table)
        result[branches[branches >= 0]] = column[branches >= 0]
    return result


class FlowLimits(NamedTuple):
    """As (branch, end): the limit of the branch itself, that of its tightest switch, and that switch's index.

    `per_mva` is the limit that a rating of one MVA makes. `floor` is by branch: the level that a study raises it to.
    """

    own: Array
    of_switch: Array
    switch: Array
    per_mva: Array
    floor: Array

    def tightest(self, rating_factor: float = 1.0) -> Array:
        """With a factor on the branches' own ratings. A switch keeps its rating."""
        return np.maximum(np.minimum(rating_factor * self.own, self.of_switch), self.floor[:, None])


def flow_limits(case: Case, by_current: bool) -> FlowLimits:
    """The limits on the current, or else on the apparent power, at both ends of each branch."""
    net = case.net
    end_nodes = case.ppci["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(int)
    end_kv = case.ppci["bus"][end_nodes, idx_bus.BASE_KV]

    per_mva = end_kv / _rated_kv(case, end_kv) if by_current else np.ones(end_kv.shape)
    # A winding's current is that at its terminal, not at the star point.
    hv, mv, lv = case.branches("trafo3w").reshape(3, -1)
    per_mva[hv[hv >= 0], 1] = per_mva[mv[mv >= 0], 0] = per_mva[lv[lv >= 0], 0] = np.inf
    own = branch_limits_mva(case)[:, None] * per_mva

    switch_ka, switch = _switch_limits_ka(case)
    of_switch = or_infinity(np.sqrt(3) * end_kv * switch_ka)
    return FlowLimits(own / net.sn_mva, of_switch / net.sn_mva, switch, per_mva / net.sn_mva, np.zeros(len(own)))


def branch_limits_mva(case: Case, after_outage: bool = False) -> Array:
    return per_branch(case, {table: limit_mva(case.net, table, after_outage) for table in RATED_TABLES}, np.inf)


def _rated_kv(case: Case, end_kv: Array) -> Array:
    """As (branch, end): the voltage at which a rating in MVA gives the rated current."""
    net = case.net
    line_kv = net.bus.vn_kv.loc[net.line.from_bus].to_numpy(dtype=float)
    winding_kv = np.concatenate([numbers(net.trafo3w, f"vn_{side}_kv") for side in WINDINGS["trafo3w"]])
    ends = [
        per_branch(case, {"line": line_kv, "trafo": numbers(net.trafo, f"vn_{side}_kv"), "trafo3w": winding_kv}, np.nan)
        for side in WINDINGS["trafo"]
    ]
    rated = np.column_stack(ends)
    return np.where(np.isnan(rated), end_kv, rated)


def switch_limit_ka(net: Any) -> Array:
    """The limit of each switch, or infinity."""
    limit = numbers(net.switch, "in_ka") * numbers(net.switch, "max_loading_percent", 100) / 100
    return np.where((limit > 0) & flags(net.switch, "closed", True), limit, np.inf)


def _switch_limits_ka(case: Case) -> tuple[Array, Array]:
    """As (branch, end): the limit of the tightest switch in series, and its index."""
    shape = (len(case.ppci["branch"]), 2)
    limits = np.full(shape, np.inf)
    owners = np.full(shape, -1)
    switches = case.net.switch
    limit_ka = switch_limit_ka(case.net)
    rated = np.flatnonzero(np.isfinite(limit_ka))
    if not len(rated):
        return limits, owners

    branches = {table: case.branches(table) for table in SWITCHED_TABLES.values()}
    own_branch = np.full(len(switches), -1)
    own_branch[case.impedance_switches()] = case.branches("switch")
    for position in rated[np.argsort(-limit_ka[rated], kind="stable")]:  # the tightest is written last
        et, element, bus = (switches[column].iat[position] for column in ("et", "element", "bus"))
        if et == "b":
            branch = own_branch[position]
            ends = [0, 1]
        else:
            branch, ends = _switched_end(case.net, branches, SWITCHED_TABLES[et], element, bus)
        if branch >= 0:
            limits[branch, ends] = limit_ka[position]
            owners[branch, ends] = switches.index[position]
    return limits, owners


def _switched_end(net: Any, branches: dict[str, Array], table: str, element: int, bus: int) -> tuple[int, list[int]]:
    """The branch that a switch is in series with, and the ends whose current counts."""
    frame = net[table]
    row = frame.index.get_loc(element)
    if table == "line":
        return branches[table][row], [0, 1]  # pandapower gives the switch the higher of the two
    winding = [frame.at[element, f"{side}_bus"] for side in WINDINGS[table]].index(bus)
    if table == "trafo":
        return branches[table][row], [winding]
    return branches[table][winding * len(frame) + row], [min(winding, 1)]


def branch_ratings(case: Case) -> Array:
    """The rated currents; infinity where there is none, or only a placeholder."""
    ratings = {
        table: np.where(placeholder_ratings(case.net, table), np.inf, or_infinity(nameplate_mva(case.net, table)))
        for table in SIDES
    }
    return per_branch(case, ratings, np.inf) / case.net.sn_mva


def angle_limits(case: Case) -> tuple[Array, Array]:
    """The bounds on va(from) − va(to), in radians."""
    low, high = (
        per_branch(case, {table: np.radians(numbers(case.net[table], column, none)) for table in SIDES}, none)
        for column, none in (("min_angle_degree", -np.inf), ("max_angle_degree", np.inf))
    )
    return low, high
