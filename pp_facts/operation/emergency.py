"""Which limits count after an outage, and how far some are raised: `monitor=` and `waive=`."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.elements.interfaces import create_interface
from pp_facts.elements.tables import check_is_net
from pp_facts.errors import InputError, check_number, listed
from pp_facts.files import PathLike
from pp_facts.formats.psse.monitored import read_monitored
from pp_facts.grid.arrays import HIGHEST_VM_PU, LOWEST_VM_PU, Grid
from pp_facts.grid.injections import Injections, net_table
from pp_facts.grid.ratings import RATED_TABLES, numbers
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.pairs import INTERFACES, NO_SOLUTION, SIDE, WORDS, Limit, new_pairs, unit_scale

UNSECURABLE = "unsecurable"


@dataclass(frozen=True)
class Monitor:
    """The limits that count after an outage: those on `flows`, on `voltages`, or both.

    `min_kv` leaves out the buses below that rated voltage, and the branches with no end at it or above. `branches` are
    (table, index) and `buses` indices; where given, no others count. Power that the units cannot make up counts only
    while both flows and voltages do. An outage without a power flow solution always counts.

    It can state limits too, which a study enters in its own copy of the net. `voltage_ranges` are (buses, lowest,
    highest or None) and hold after an outage. `interfaces` are (name, members, MW), as for `create_interface`, and hold
    in both directions in every state.
    """

    flows: bool = True
    voltages: bool = True
    _: KW_ONLY
    min_kv: float | None = None
    branches: Iterable[tuple[str, int]] | None = None
    buses: Iterable[int] | None = None
    voltage_ranges: Iterable[Sequence[Any]] | None = None
    interfaces: Iterable[Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        for kind, elements in (("flows", "branches"), ("voltages", "buses")):
            if getattr(self, kind) not in (True, False):
                raise InputError(f"Monitor.{kind} must be True or False, not {getattr(self, kind)!r}.")
            if getattr(self, elements) is not None and not getattr(self, kind):
                raise InputError(f"Monitor.{elements} has no effect with {kind}=False. Leave one of them out.")
        if self.min_kv is not None:
            check_number("Monitor.min_kv", self.min_kv)
        if self.branches is not None:
            object.__setattr__(self, "branches", tuple(map(_branch, _elements("branches", self.branches))))
        if self.buses is not None:
            object.__setattr__(self, "buses", tuple(map(_index, _elements("buses", self.buses))))
        for name, checked in (("voltage_ranges", _voltage_range), ("interfaces", _interface)):
            object.__setattr__(self, name, tuple(map(checked, _elements(name, getattr(self, name) or ()))) or None)
        if self.voltage_ranges and not self.voltages:
            raise InputError("Monitor.voltage_ranges has no effect with voltages=False. Leave one of them out.")

    @classmethod
    def read(
        cls, path: PathLike, net: pandapowerNet, subsystems: PathLike | None = None, *, encoding: str | None = None
    ) -> "Monitor":
        """Read PSS/E's .mon file, with its voltage ranges and interfaces. The net is not changed.

        It may name `BRANCHES` and `TIES`, by subsystem or in a list. `VOLTAGE RANGE` holds after an outage, and
        `VOLTAGE LIMIT` is read too. `VOLTAGE DEVIATION` has no effect. An `INTERFACE`'s `RATING` holds in both
        directions and in every state, with each flow taken at the branch's from or hv end. One error lists every line
        that is not understood, or names no element of the net.

        Args:
            path: the file.
            net: the net of its case.
            subsystems: the .sub file. By default it is the one of the same name.
            encoding: that of the files, if it is neither Unicode nor Windows-1252.
        """
        check_is_net(net)
        return cls(**read_monitored(path, net, subsystems, encoding))

    def _entered_in(self, net: pandapowerNet) -> pandapowerNet:
        """A copy with the limits that this states. An interface of the same name gives way."""
        net = copy.deepcopy(net)
        for buses, *limits in self.voltage_ranges or ():
            if absent := set(buses) - set(net.bus.index):
                raise InputError(f"Monitor.voltage_ranges names net.bus rows {listed(absent)}, which are not there.")
            for column, limit in zip(("min_vm_nminus1_pu", "max_vm_nminus1_pu"), limits, strict=True):
                if limit is not None:
                    net.bus[column] = np.where(net.bus.index.isin(buses), limit, numbers(net.bus, column))
        if INTERFACE_TABLE in net:
            known = net[INTERFACE_TABLE]
            net[INTERFACE_TABLE] = known[~known.name.isin([name for name, *_ in self.interfaces or ()])]
        for name, members, mw in self.interfaces or ():
            create_interface(net, members, max_p_mw=mw, min_p_mw=-mw, name=name)
        return net


def _voltage_range(row: Any) -> tuple[Any, ...]:
    if not (isinstance(row, tuple | list) and len(row) == 3):
        raise InputError(f"Monitor.voltage_ranges has {row!r}. Give (buses, lowest, highest).")
    buses, lowest, highest = row
    check_number("The lowest voltage of a range", lowest)
    if highest is not None:
        check_number("The highest voltage of a range", highest, lowest, above=True)
    return tuple(map(_index, _elements("voltage_ranges", buses))), lowest, highest


def _interface(row: Any) -> tuple[Any, ...]:
    if not (isinstance(row, tuple | list) and len(row) == 3 and isinstance(row[0], str)):
        raise InputError(f"Monitor.interfaces has {row!r}. Give (name, members, MW).")
    name, members, mw = row
    check_number(f"The rating of the interface {name}", mw, above=True)
    return name, tuple(tuple(_elements("interfaces", member)) for member in _elements("interfaces", members)), mw


def _elements(name: str, given: Any) -> Iterable[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"Monitor.{name} must be a list, not {given!r}.")
    return given


def _index(index: Any) -> int:
    check_number("An index in Monitor", index, whole=True)
    return int(index)


def _branch(row: Any) -> tuple[str, int]:
    if not (isinstance(row, tuple | list) and len(row) == 2 and row[0] in RATED_TABLES):
        raise InputError(f"Monitor.branches has {row!r}. Give (table, index), the table one of {listed(RATED_TABLES)}.")
    return row[0], _index(row[1])


def as_monitor(given: Any) -> Monitor:
    if isinstance(given, dict):  # as a plan file has it
        return Monitor(**given)
    if isinstance(given, str) and given.lower() in ("all", "flows"):
        return Monitor(voltages=given.lower() == "all")
    if not isinstance(given, Monitor):
        raise InputError(f'monitor must be "all", "flows" or a Monitor, not {given!r}.')
    return given


class Waiver(NamedTuple):
    """A limit that is raised to a `level`, in its unit. That of an outage without a solution names the outage."""

    limit: str
    et: str
    element: int
    level: float | None


_KINDS = {words: kind for kind, (words, _) in WORDS.items() if kind not in (Limit.MIN_ANGLE, Limit.MAX_ANGLE)}
WAIVABLE = tuple(_KINDS)


def as_waivers(given: Any) -> str | tuple[Waiver, ...]:
    if isinstance(given, str) and given.lower() == UNSECURABLE:
        return UNSECURABLE
    if isinstance(given, pd.DataFrame):
        if absent := [name for name in Waiver._fields if name not in given]:
            raise InputError(f"The table in waive lacks the columns {listed(absent)}. See `waivers` of any result.")
        given = list(given[list(Waiver._fields)].itertuples(index=False))
    if not (given is None or isinstance(given, tuple | list)):
        raise InputError(f'waive must be "unsecurable" or a table like `waivers` of a result, not {given!r}.')
    return tuple(_waiver(number, row) for number, row in enumerate(given or ()))


def _waiver(number: int, row: Any) -> Waiver:
    if not (isinstance(row, Sequence) and len(row) == len(Waiver._fields) and row[0] in _KINDS):
        raise InputError(
            f"Waiver {number} is {row!r}. Give (limit, et, element, level), the limit one of {listed(_KINDS, 20)}."
        )
    limit, table, element, level = row
    check_number(f"The element of waiver {number}", element, whole=True)
    if limit == NO_SOLUTION:
        return Waiver(limit, table, int(element), None)
    if not (isinstance(level, int | float | np.number) and math.isfinite(level)):
        raise InputError(f"The level of waiver {number} is {level!r}. Enter the number that its limit is raised to.")
    return Waiver(limit, table, int(element), float(level))


class EmergencyLimits:
    """The widest that a study's options make each limit after an outage. They never tighten one.

    `levels` is by kind, and then by site as in `Limit`. `voltages` are the limits themselves, as (lower or upper,
    node). `raised_limits` has a pair for each that is waived or does not count.
    """

    def __init__(self, grid: Grid, injections: Injections, monitor: Monitor, waivers: Sequence[Waiver]) -> None:
        self._grid = grid
        self._injections = injections
        if monitor.min_kv and monitor.min_kv > (highest := self._kv().max()):
            raise InputError(
                f"Monitor.min_kv is {monitor.min_kv:g}, but the highest vn_kv in net.bus is {highest:g}. "
                "So no limit would count. Lower it."
            )
        self.counts_units = monitor.flows and monitor.voltages
        has_units = np.full(len(injections), self.counts_units)
        counts = {Limit.FLOW_FROM: self._branches_in(monitor)}
        counts |= dict.fromkeys((Limit.MIN_VOLTAGE, Limit.MAX_VOLTAGE), self._nodes_in(monitor))
        counts |= dict.fromkeys((Limit.MIN_Q, Limit.MAX_Q, Limit.RESERVE, Limit.SURPLUS), has_units)
        counts |= dict.fromkeys(INTERFACES, np.full(len(grid.interfaces.index), monitor.flows))
        self.levels = {kind: SIDE[kind] * np.where(own, -np.inf, np.inf) for kind, own in counts.items()}
        for waiver in waivers:
            if waiver.level is not None:
                kind = Limit.FLOW_FROM if waiver.limit == "flow" else _KINDS[waiver.limit]
                sites = self._sites(kind, waiver)
                level = waiver.level / unit_scale(WORDS[kind][1], grid.sn_mva)
                self.levels[kind][sites] = self.raised(kind, np.full(len(sites), level), sites)

        by_kind = {kind: np.flatnonzero(SIDE[kind] * levels > -np.inf) for kind, levels in self.levels.items()}
        self.raised_limits = join_records(
            [new_pairs(0, kind, sites, np.nan, np.nan) for kind, sites in by_kind.items()]
        )
        low, high = grid.emergency_voltages()
        self.voltages = np.array([self.raised(Limit.MIN_VOLTAGE, low), self.raised(Limit.MAX_VOLTAGE, high)])

    def raised(self, kind: Limit, bounds: Array, sites: Array | slice = slice(None)) -> Array:
        return (np.maximum if SIDE[kind] > 0 else np.minimum)(bounds, self.levels[kind][sites])

    @property
    def voltages_of_an_opf(self) -> Array:
        """A corrective state sets the voltages itself. So where none counts, a machine's still keeps its limits."""
        is_set = np.zeros(len(self._grid.nodes), bool)
        is_set[self._injections.node[self._injections.regulates]] = True
        limits = np.where(is_set & np.isinf(self.voltages), self._grid.emergency_voltages(), self.voltages)
        return np.nan_to_num(limits, neginf=LOWEST_VM_PU, posinf=HIGHEST_VM_PU)

    def _kv(self) -> Array:
        """By node; zero for an internal one."""
        buses = self._grid.node_bus
        return np.where(buses >= 0, self._grid.net.bus.vn_kv.reindex(buses).to_numpy(float), 0.0)

    def _branches_in(self, monitor: Monitor) -> Array:
        grid = self._grid
        counts = np.full(len(grid.branches), monitor.flows and monitor.branches is None)
        for table, index in monitor.branches or ():
            if index not in grid.net[table].index:
                raise InputError(f"Monitor.branches names net.{table} row {index}, which is not there. Remove it.")
            counts[grid.branches_of(table, index)] = True
        if monitor.min_kv:
            counts &= np.maximum(*self._kv()[[grid.branches["f"], grid.branches["t"]]]) >= monitor.min_kv
        return counts

    def _nodes_in(self, monitor: Monitor) -> Array:
        grid = self._grid
        counts = np.full(len(grid.nodes), monitor.voltages and monitor.buses is None)
        if absent := [bus for bus in monitor.buses or () if bus not in grid.net.bus.index]:
            raise InputError(f"Monitor.buses names net.bus rows {listed(absent)}, which are not there. Remove them.")
        nodes = grid.bus_node[grid.net.bus.index.get_indexer(list(monitor.buses or ()))]
        counts[nodes[nodes >= 0]] = True
        return counts & (self._kv() >= (monitor.min_kv or 0.0))

    def _sites(self, kind: Limit, waiver: Waiver) -> Array:
        grid = self._grid
        injections = self._injections
        if kind == Limit.FLOW_FROM:
            behind_it = (grid.flow_limits.switch == waiver.element).any(axis=1) & (waiver.et == "switch")
            sites = np.r_[grid.branches_of(waiver.et, waiver.element), np.flatnonzero(behind_it)]
        elif kind in INTERFACES:
            sites = np.flatnonzero(grid.interfaces.index == waiver.element)
        elif kind in (Limit.MIN_VOLTAGE, Limit.MAX_VOLTAGE):
            sites = grid.bus_node[(grid.net.bus.index == waiver.element) & (grid.bus_node >= 0) & (waiver.et == "bus")]
        else:
            sites = np.flatnonzero(injections.regulates & (injections.index == waiver.element))
            sites = sites[[net_table(table) == waiver.et for table in injections.table[sites]]]
        if not len(sites):
            raise InputError(
                f"waive names the {waiver.limit} limit of net.{waiver.et} row {waiver.element}, which has none in "
                "service. Remove that row."
            )
        return sites
