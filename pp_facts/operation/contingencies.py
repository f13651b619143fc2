"""Outages: which, how often, and what the remedies cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.kinds import KINDS
from pp_facts.elements.tables import check_is_net
from pp_facts.errors import InputError, check_number, listed, warn_user
from pp_facts.files import PathLike, as_path
from pp_facts.formats.change_table_outages import matpower_outages
from pp_facts.formats.psse.outages import read_outages
from pp_facts.grid.demand import FIXED_TABLES, WARDS
from pp_facts.operation.emergency import Monitor, Waiver, as_monitor, as_waivers

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
UNIT_TABLES = ("gen", "ext_grid", "sgen", "storage", "dcline")
DEVICE_TABLES = ("svc", "tcsc", "ssc", *(kind.table for kind in KINDS.values() if not kind.is_plant))
# A ward stands for a whole neighbouring grid, and does not trip.
_CONSUMER_TABLES = (*(table for table in FIXED_TABLES if table not in WARDS), "load", "shunt")
ELEMENT_TABLES = (*BRANCH_TABLES, *UNIT_TABLES, *_CONSUMER_TABLES, *DEVICE_TABLES, "bus")
PRESETS = ("n-1", "all", "branches", "generators", "areas", "zones")
_COLUMNS = ("et", "element", "frequency_per_year", "duration_h")
CORRECTIVE = "corrective"
PREVENTIVE = "preventive"
GROUP = "group"
Element: TypeAlias = tuple[str, int | str]
OutagesLike: TypeAlias = str | pd.DataFrame | Mapping[str, Iterable[Element]] | Iterable[Sequence[Any]]


@dataclass(frozen=True)
class Contingencies:
    """Outages, how the grid is run to survive them, and the prices of the remedies.

    Args:
        outages: a preset, or a list. "branches" and "generators" are what they say, and "n-1" is both. "all" adds HVDC
            links, loads, shunts and FACTS devices. "areas" and "zones" are the ties between those, and each one's
            largest unit. "areas" reads `net.bus.area` if that has several values, and else the zones. The generators
            are the gens, and each ext_grid that stands for a unit: one from a MATPOWER or PSS/E file, or one with a
            `max_p_mw` and no negative `min_p_mw`. A row of a list is (table, index), or (table, index,
            frequency_per_year, duration_h). A name may stand for an index, and ("bus", index) is a busbar. A row (name,
            [elements]) is a group that is lost together, and so is each entry of a dict. A DataFrame has the columns
            et, element and optionally the last two. A branch with `parallel` above 1 loses one circuit.
        frequency_per_year: of each circuit or element that has no figure of its own.
        duration_h: the same. By default a day, shortened so that all outages together take a tenth of the year at most.
        security: "corrective": after an outage, an OPF picks the cheapest remedies. "preventive": one dispatch must
            survive each outage, and only devices act.
        up_price: corrective: money per MWh for raising a unit, on top of its fuel. By default its
            `redispatch_up_eur_per_mw` in `net.poly_cost`, or else `price_share` of its marginal cost.
        down_price: the same for lowering it.
        price_share: see `up_price`. The default is that of Eladl and others.
        shedding_price: corrective: money per MWh of load that is shed. The default is theirs too, in US dollars of
            2011.
        devices_react: preventive: whether devices take a new setting after an outage. If not, they keep theirs, a
            converter as `to_native` freezes it.
        violation_price: money per MVA and hour for a limit that stays broken after an outage. By default that of the
            study. A preventive one otherwise takes 1,000, or 20 MW for losses. That is an assumption, at the low end of
            the penalties at which markets let a constraint break.
        monitor: the limits that count after an outage: "all", "flows" or a `Monitor`.
        waive: limits to raise after an outage. "unsecurable" raises those that the net breaks without a plan, to just
            beyond the worst that they reach, and leaves out an outage that collapses there. A table has the columns
            `limit`, `et`, `element` and `level`, as a result's `waivers` has. A level inside the limit changes nothing,
            and a group of outages is "group <name>" with element 0.
    """

    outages: OutagesLike = "n-1"
    frequency_per_year: float = 1.0
    duration_h: float | None = None
    up_price: float | None = None
    down_price: float | None = None
    price_share: float = 0.4
    shedding_price: float = 10838.0
    security: str = CORRECTIVE
    devices_react: bool = True
    violation_price: float | None = None
    monitor: str | Monitor = "all"
    waive: str | pd.DataFrame | Iterable[Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        for name in ("frequency_per_year", "price_share", "shedding_price"):
            check_number(f"Contingencies.{name}", getattr(self, name))
        for name in ("duration_h", "up_price", "down_price"):
            if getattr(self, name) is not None:
                check_number(f"Contingencies.{name}", getattr(self, name))
        if self.violation_price is not None:
            check_number("Contingencies.violation_price", self.violation_price, above=True)
        self._check_security()
        if not isinstance(self.monitor, str):
            object.__setattr__(self, "monitor", as_monitor(self.monitor))
        as_monitor(self.monitor)
        object.__setattr__(self, "waive", as_waivers(self.waive) or None)
        if not isinstance(self.outages, str):
            object.__setattr__(self, "outages", _rows(self.outages))
        elif self.outages.lower() not in PRESETS:
            raise InputError(f"Unknown contingencies {self.outages!r}. Use {listed(map(repr, PRESETS))} or a list.")

    @classmethod
    def read(
        cls,
        path: PathLike,
        net: pandapowerNet,
        *,
        subsystems: PathLike | None = None,
        encoding: str | None = None,
        **options: Any,
    ) -> "Contingencies":
        """Read the outages in PSS/E's .con file, or in a MATPOWER change table (.m).

        One error lists every line that is not understood, or names no element of the net. A line without effect gives a
        warning.

        A .con file may `OPEN`, `TRIP` or `DISCONNECT` a branch, a multi-section line or a bus; `REMOVE` a `UNIT`,
        `LOAD`, `SHUNT` or `SWSHUNT`; and `BLOCK` a DC line or a FACTS device. It may ask for `SINGLE` and `DOUBLE`
        branches, ties, machines and buses, less those in `SKIP`. Statements that close a branch or change a load or a
        dispatch are refused, and so are buses by name. In a net that is not from PSS/E, a bus's number is its index
        plus one, and parallel circuits count from 1.

        A .sub file has `BUS`, `AREA`, `ZONE`, `KV` and their ranges. A subsystem has the buses of any of them, and a
        `JOIN` those of all kinds.

        In a change table each label is one outage, and sets `BR_STATUS` or `GEN_STATUS` to 0. Its probability is the
        share of the year that it lasts, unless all are zero. A label whose elements are all out of service is left out,
        and labels with the same elements are merged, each with a warning.

        Args:
            path: the file.
            net: the net of its case.
            subsystems: the .sub file. By default it is the one of the same name.
            encoding: that of the files, if it is neither Unicode nor Windows-1252.
            **options: the other arguments of `Contingencies`.
        """
        check_is_net(net)
        if as_path(path).suffix.lower() != ".m":
            return cls(read_outages(path, net, subsystems, encoding), **options)
        if subsystems is not None:
            raise InputError(f"{path} is a MATPOWER file, which knows no subsystems. Leave that argument out.")
        return cls(matpower_outages(path, net, encoding), **options)

    def _check_security(self) -> None:
        if self.security not in (CORRECTIVE, PREVENTIVE):
            raise InputError(f'security must be "corrective" or "preventive", not {self.security!r}.')
        if self.devices_react not in (True, False):
            raise InputError(f"devices_react must be True or False, not {self.devices_react!r}.")
        if not self.is_preventive and not self.devices_react:
            raise InputError('devices_react=False needs security="preventive": a corrective study moves everything.')
        remedies = ("up_price", "down_price", "price_share")
        if self.is_preventive and (
            idle := [name for name in remedies if getattr(self, name) != getattr(Contingencies, name)]
        ):
            raise InputError(f'{listed(idle)}: nothing is rescheduled with security="preventive". Leave that out.')
        if self.is_preventive and self.shedding_price != Contingencies.shedding_price:
            warn_user(
                'Contingencies.shedding_price has no effect with security="preventive", which sheds nothing. Demand '
                "that an outage cuts off is reported in states.unserved_mwh."
            )

    @property
    def is_preventive(self) -> bool:
        """Whether one dispatch must survive each outage."""
        return self.security == PREVENTIVE

    @property
    def waivers(self) -> tuple[Waiver, ...]:
        """Those that `waive` states. "unsecurable" states none yet."""
        return self.waive if isinstance(self.waive, tuple) else ()

    def to_dict(self) -> dict[str, Any]:
        """The later options are left out at their defaults, so that older checkpoints still know their study."""
        later = ("security", "devices_react", "violation_price", "monitor", "waive")
        unused = [name for name in later if getattr(self, name) == getattr(Contingencies, name)]
        return {name: value for name, value in asdict(self).items() if name not in unused}


def as_contingencies(value: Contingencies | OutagesLike | None) -> Contingencies | None:
    return value if value is None or isinstance(value, Contingencies) else Contingencies(value)


def _rows(outages: Any) -> tuple[tuple[Any, ...], ...]:
    if isinstance(outages, pd.DataFrame):
        if set(outages) not in (set(_COLUMNS), set(_COLUMNS[:2])):
            raise InputError(
                f"A table of outages has the columns {listed(_COLUMNS)}, or the first two; not {listed(outages)}."
            )
        outages = outages[list(_COLUMNS[: outages.shape[1]])].itertuples(index=False)
    if isinstance(outages, Mapping):
        outages = outages.items()
    if not isinstance(outages, Iterable):
        raise InputError(f'contingencies must be "n-1", a list of (table, index) or a Contingencies, not {outages!r}.')
    return tuple(_row(number, row) for number, row in enumerate(outages))


def _row(number: int, row: Any) -> tuple[Any, ...]:
    """(table, index or name) or (name, members), perhaps followed by the frequency and the duration."""
    is_row = isinstance(row, tuple | list) and len(row) in (2, 4) and isinstance(row[0], str)
    is_group = is_row and isinstance(row[1], tuple | list) and len(row[1]) > 0
    if not is_group and not (is_row and row[0] in ELEMENT_TABLES):
        raise InputError(
            f"Outage {number} is {row!r}. Give (table, index) or (table, index, frequency_per_year, duration_h), "
            f"the table one of {listed(ELEMENT_TABLES, 30)}; or a name and a list of (table, index) in their place."
        )
    for name, value in zip(_COLUMNS[2:], row[2:], strict=False):
        check_number(f"The {name} of outage {number}", value)
    figures = tuple(map(float, row[2:]))
    if is_group:
        members = tuple(_row(number, member) for member in row[1])
        if any(len(member) > 2 or isinstance(member[1], tuple) for member in members):
            raise InputError(f"The group {row[0]!r} must list elements, each as (table, index).")
        return (row[0], members, *figures)
    if isinstance(row[1], str):
        return (row[0], row[1], *figures)
    check_number(f"The element of outage {number}", row[1], whole=True)
    return (row[0], int(row[1]), *figures)
