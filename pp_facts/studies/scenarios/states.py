"""The `Scenarios` class: its builders, and the ways to use it."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import check_is_net
from pp_facts.errors import InputError, counted, listed
from pp_facts.formats.change_table_loads import matpower_loads
from pp_facts.results.tables import as_card, for_display, readable
from pp_facts.studies.scenarios.columns import canonical, is_factor
from pp_facts.studies.scenarios.files import read_cells
from pp_facts.studies.scenarios.profiles import controller_table, simbench_table
from pp_facts.studies.scenarios.reduce import representatives
from pp_facts.studies.scenarios.resolve import Resolver, resolve
from pp_facts.studies.scenarios.table import Table, checked_table, with_index_as_names
from pp_facts.studies.scenarios.write import write_state
from pp_facts.studies.size import check_size
from pp_facts.units import HOURS_A_YEAR

_Levels = Mapping[float, float] | Iterable[float] | None


class Scenarios:
    """Weighted operating states that change loads, generation, bids and what is in service. They hold no net.

    `table` is a DataFrame or a dict of columns, with one row for each state. It may have these columns:

    - `name`, or `time` (`timestamp`, `datetime`, `date`): the state's name. A date may have an `hour` or `period`
      beside it, or come as `month` and `day`. Times set no years. A plain number stays a label, unless all are a
      spreadsheet's dates from 1970 to 2100.
    - `weight` or `hours`: relative duration, scaled so that each year has 8,760 h. Default: the steps of the times, or
      else equal.
    - `year`: whole numbers, such as 2030, 2035 and 2040. The first becomes year 0, and those between are interpolated.
    - `load_scale`: factor on P, Q and all four limits of every load, on motors, wards, xwards and asymmetric loads, and
      on contract sellers.
    - `wind_scale`: factor on P, Q and the P limits of wind farms: the sgens, gens and ext_grids whose `type` or `fuel`
      is `WP`, `WT`, `WS` or `W1` to `W4`, or contains `wind`.
    - `sgen_scale`, `gen_scale`: the same for every sgen outside contracts, or every gen.
    - `growth_scale`: factor on that demand, contracts and any wind.
    - `rating_scale`: factor on the normal and emergency ratings of every line, for seasons.
    - `area.<name>.load_scale`, `zone.<name>.load_scale`: factor on the demand outside contracts at the buses with that
      value in `net.bus.area` or `net.bus.zone`. `load_p_scale` and `load_q_scale` change P or Q alone.
    - `fuel.<name>.scale`, `fuel.<name>.cost_scale`: factor on the power, as for wind, or on the whole cost of the
      sgens, gens and ext_grids outside contracts with that value in their column `fuel`.
    - `<table>.<element>.<column>`: a value for one element of `load`, `sgen`, `gen`, `storage` or `ext_grid`, or for a
      branch. The element is an index or, failing that, a name.
    - `<table>.<element>.in_service`: whether the element is in service in that state.

    An element's column is `p_mw`, `q_mvar`, `scaling`, `vm_pu`, a limit on P or Q, or a storage's `inflow_mw`, where
    its table has it. It may be a cost coefficient: `cp0_eur`, `cp1_eur_per_mw` or `cp2_eur_per_mw2`. `scale` is a
    factor on its power, `p_scale` and `q_scale` on P or Q alone, and `cost_scale` on its whole cost. A branch's column
    is `max_loading_percent`, `max_loading_percent_nminus1`, a line's `max_i_ka`, or `scale`, a factor on its ratings.

    Values are set first, and factors then multiply them. A load's `p_mw` keeps its power factor unless you give
    `q_mvar` too, and an elastic load's limits move in proportion. A wind farm's `p_mw` also sets its available power.
    For any other dispatchable unit, set `max_p_mw`. A load's cost is minus its benefit, so a bid of 200 per MWh is a
    `cp1_eur_per_mw` of −200.

    Attributes:
        full: the unreduced states if these came from `reduce`, else None.
    """

    def __init__(self, table: pd.DataFrame | Mapping[str, Iterable[object]]) -> None:
        if not isinstance(table, pd.DataFrame | Mapping):
            raise InputError(
                f"Scenarios takes a DataFrame or a dict of columns, not a {type(table).__name__}. "
                "For a file, use Scenarios.read(path)."
            )
        try:
            frame = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"Give each scenario column as a list, one value a state: {error}.") from None
        self._table = checked_table(with_index_as_names(frame))
        self.full: Scenarios | None = None

    @classmethod
    def _of(cls, table: Table, full: Scenarios | None = None) -> Scenarios:
        scenarios = cls.__new__(cls)
        scenarios._table = table
        scenarios.full = full
        return scenarios

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        net: pandapowerNet | None = None,
        sheet: str | int | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        dayfirst: bool | None = None,
        encoding: str | None = None,
    ) -> Scenarios:
        """Read the table from a CSV file or an .xlsx workbook, or from a MATPOWER change table (`.m`).

        The separator, decimal mark, sheet and header row are detected. Where a file can be read in two ways, the error
        names the option that settles it. Headers may have any letter case, and factors may be percentages. A row of
        units under the header is applied, so kW become MW. A row of totals or means is caught by its numbers.

        A row lasts until the next, and an interval such as "00:00 - 01:00" as long as it says. Date serials are rounded
        to the longest step that explains their digits. Across a change of the clock, times with an offset from UTC last
        as long as they do. Without one, the hour that is skipped or repeated on a Sunday in spring or autumn changes no
        weight. Gaps, uneven times, and a series that covers a part of a year get a warning.

        In a change table each label is a state. Its rows may be `CT_TAREALOAD` and `CT_TLOAD`, with `CT_LOAD_ALL_*` or
        `CT_LOAD_FIX_*`, or set `BR_STATUS` or `GEN_STATUS`. Any other row is refused by its line, and so is one that
        reaches a dispatchable load. Probabilities are the weights, and what they leave of 1 goes to the state "base".
        In a net of one area, numbers that match only its zones are read as zones, with a warning. As in MATPOWER, a
        label's rows apply in order, a negative Pd counts as load, and `CT_LOAD_ALL_P` leaves Q as it is. Totals in MW
        become factors on the net, so read the table again after you change its loads.

        Args:
            path: the file.
            net: the net of a change table's case. Any other table is checked against it, if you give it.
            sheet: the name or position of the sheet, if several look like scenarios.
            sep: the separator of a CSV file.
            decimal: "." or ",", if a number such as 1.234 leaves that open.
            dayfirst: whether 01/02/2030 is in February, if no day is above 12.
            encoding: that of a file which is neither Unicode nor Windows-1252.
        """
        if net is not None:
            check_is_net(net)
        try:
            if Path(path).suffix.lower() == ".m":
                options = {"sheet": sheet, "sep": sep, "decimal": decimal, "dayfirst": dayfirst}
                return cls._of(_change_table(path, net, encoding, options))
            cells, usual = read_cells(path, sheet, sep, encoding)
            table = checked_table(cells, decimal, dayfirst, usual)
            if net is not None:
                Resolver(table, net)
            return cls._of(table)
        except InputError as error:
            raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None

    @classmethod
    def from_simbench(cls, net: pandapowerNet, minutes: int = 60) -> Scenarios:
        """The year of a SimBench net's profiles, as means over so many `minutes`. Its own step is 15."""
        check_is_net(net)
        return cls._of(simbench_table(net, minutes))

    @classmethod
    def from_controllers(cls, net: pandapowerNet) -> Scenarios:
        """A state for each time step of the net's `ConstControl` profiles, which must be `DFData`."""
        check_is_net(net)
        return cls._of(controller_table(net))

    @classmethod
    def periods(cls, periods: Mapping[str, Mapping[str, float]]) -> Scenarios:
        """From `periods` by name, such as `{"night": {"hours": 8, "load_scale": 0.6}, "day": {"hours": 16}}`.

        A factor that a period leaves out is 1. Any other column must be given for every period.
        """
        if not isinstance(periods, Mapping) or not all(isinstance(p, Mapping) for p in periods.values()):
            raise InputError("periods takes {name: {column: value}}, such as {'night': {'hours': 8}}.")
        factors = {key: 1.0 for period in periods.values() for key in period if is_factor(canonical(key))}
        rows = [{"name": name, **factors, **period} for name, period in periods.items()]
        return cls._of(checked_table(pd.DataFrame(rows, index=list(periods)), is_export=False))

    @classmethod
    def levels(
        cls, *, load: _Levels = None, wind: _Levels = None, sgen: _Levels = None, gen: _Levels = None
    ) -> Scenarios:
        """Every combination of independent levels of `load`, `wind`, `sgen` and `gen`.

        Each is `{factor: duration}`, or a list of factors that last equally long.
        """
        axes = {}
        for kind, given in (("load", load), ("wind", wind), ("sgen", sgen), ("gen", gen)):
            if isinstance(given, Iterable):
                axes[kind] = list(given.items()) if isinstance(given, Mapping) else [(x, 1) for x in given]
            numbers = [x for pair in axes.get(kind, ()) for x in pair]
            if given is not None and not (numbers and all(isinstance(x, Real) and float(x) >= 0 for x in numbers)):
                raise InputError(f"{kind}={given!r}: give {{factor: duration}} or a list, none negative.")
        if not axes:
            raise InputError("levels needs load, wind, sgen or gen, such as load={1.0: 12, 0.5: 12}.")
        rows = []
        for combination in itertools.product(*axes.values()):
            factors = {kind: level for kind, (level, _) in zip(axes, combination, strict=True)}
            name = ", ".join(f"{kind} {100 * level:g}%" for kind, level in factors.items())
            weight = math.prod(duration for _, duration in combination)
            rows.append({"name": name, "weight": weight} | {f"{k}_scale": x for k, x in factors.items()})
        return cls._of(checked_table(pd.DataFrame(rows), is_export=False))

    @property
    def names(self) -> list[str]:
        """The states' unique names."""
        return list(self._table.names)

    @property
    def hours(self) -> np.ndarray:
        """The hours a year that each state stands for."""
        return self._table.hours.copy()

    @property
    def years(self) -> np.ndarray:
        """The year of each state, from 0."""
        return self._table.years.copy()

    @property
    def _studied_years(self) -> np.ndarray:
        return np.unique(self._table.years)

    @property
    def _share_of_a_year(self) -> float:
        """What the states cover. Only a subset falls short."""
        covered = self._table.hours.sum() / len(self._studied_years)
        return 1.0 if round(covered) >= HOURS_A_YEAR else covered / HOURS_A_YEAR

    def with_growth(self, rate: float, years: int) -> Scenarios:
        """These states in each of `years` years, with loads, contracts and wind × (1 + rate)^year.

        `rate` is a fraction, 0.05 for 5 % a year. The first year, 0, has no growth.
        """
        if not isinstance(rate, Real) or not -1 < float(rate) < 1:
            raise InputError(f"rate is {rate!r}. Give a fraction between -1 and 1: 0.05 for 5 % a year.")
        if not isinstance(years, Integral) or years < 1:
            raise InputError(f"years is {years!r}. Give a whole number of years, 1 or more.")
        check_size(len(self) * int(years))
        table = self._table
        if table.years.any():
            raise InputError("These scenarios already span years. Call with_growth on one year's states.")
        year = np.repeat(np.arange(years), len(self))
        columns = _each_once(table.columns, lambda series: np.tile(series, years))
        columns["growth_scale"] = columns.get("growth_scale", 1.0) * (1.0 + rate) ** year
        names = [f"{name}, year {number}" for number in range(years) for name in table.names]
        full = None if self.full is None else self.full.with_growth(rate, years)
        return self._of(Table(names, np.tile(table.hours, years), year, columns, table.first_year), full)

    def reduce(self, n: int, net: pandapowerNet | None = None, seed: int = 0) -> Scenarios:
        """At most `n` real states for each year, weighted to stand for all. `.full` keeps the rest.

        The states of highest and lowest load, wind and net load are always kept, with their own
        hours. With `net` these are found in MW; without it, load and wind count as equally large.

        The rest are grouped by weighted k-means, and the real state nearest each centre takes its group's weight. The
        same `seed` gives the same states.
        """
        if not isinstance(n, Integral) or n < 1:
            raise InputError(f"n is {n!r}. Give the whole number of states to keep for each year.")
        hours = {}
        for year in self._studied_years:
            rows = np.flatnonzero(self._table.years == year)
            chosen = representatives(self.subset(rows)._table, n, net, seed)
            hours.update({rows[position]: total for position, total in chosen.items()})
        kept = sorted(hours)
        table = self.subset(kept)._table._replace(hours=np.array([hours[row] for row in kept]))
        return self._of(table, self if self.full is None else self.full)

    def subset(self, states: Iterable[int | str]) -> Scenarios:
        """Some states, by position, name or mask. They keep their hours and years."""
        states = list(states)
        if len(states) == len(self) and all(isinstance(state, bool | np.bool_) for state in states):
            states = np.flatnonzero(states).tolist()
        rows = [self._position(state) for state in states]
        if not rows or len(set(rows)) < len(rows):
            raise InputError("A subset needs one or more states, each once.")
        names, hours, years, columns, first_year = self._table
        picked = _each_once(columns, lambda series: series[rows])
        return self._of(Table([names[row] for row in rows], hours[rows], years[rows], picked, first_year))

    def _position(self, state: int | str) -> int:
        if isinstance(state, str) and state in self._table.names:
            return self._table.names.index(state)
        if isinstance(state, Integral) and not isinstance(state, bool) and -len(self) <= int(state) < len(self):
            return int(state) % len(self)
        raise InputError(
            f"There is no state {state!r}. Give a position below {len(self)}, or one of: "
            f"{listed(map(repr, self._table.names))}."
        )

    def resolve(self, net: pandapowerNet) -> dict[tuple[str, str], np.ndarray]:
        """The changed columns of `net` by (table, column): absolute values, states × rows of the table.

        Bid coefficients and `cost_scale` appear under the table of their element.
        """
        return dict(resolve(self._table, net))

    def apply(self, net: pandapowerNet, state: int | str) -> None:
        """Write one state, by name or position, into `net`, costs included.

        Factors multiply what the net holds now, so apply each state to a fresh copy.
        """
        write_state(net, Resolver(self._table, net).values(np.array([self._position(state)])))

    def to_frame(self) -> pd.DataFrame:
        """The states as a table that `Scenarios` and `Scenarios.read` take back."""
        names, hours, years, columns, _ = self._table
        return pd.DataFrame({"name": names, "hours": hours, "year": years, **columns})

    def to_dict(self) -> dict[str, Any]:
        """The states as plain JSON data, for `from_dict`."""
        return self._to_data(np.ndarray.tolist)

    def _to_data(self, convert: Callable[[np.ndarray], Any] = np.asarray) -> dict[str, Any]:
        """By default with its own arrays, since the lists of a year take hundreds of megabytes."""
        names, hours, years, columns, first_year = self._table
        return {
            "names": list(names),
            "hours": convert(hours),
            "years": convert(years),
            "columns": {header: convert(series) for header, series in columns.items()},
            "full": None if self.full is None else self.full._to_data(convert),
            **({"first_year": first_year} if first_year else {}),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Scenarios:
        """The exact inverse of `to_dict`, whose `data` it takes."""
        try:
            frame = pd.DataFrame({"name": data["names"], "hours": data["hours"], "year": data["years"]})
            columns = {canonical(key): np.asarray(series, float) for key, series in data["columns"].items()}
            hours = frame.hours.to_numpy(float)
            years = frame.year.to_numpy(int)
            first_year = int(data.get("first_year", 0))
            is_whole = (
                series.shape == hours.shape and np.isfinite(series).all() for series in (hours, *columns.values())
            )
            if not all(is_whole) or (hours < 0).any() or (years < 0).any():
                raise ValueError("a value is missing, or hours or years are negative")
            if not all(isinstance(name, str) for name in data["names"]):
                raise ValueError("a name is no text")
        except (KeyError, TypeError, AttributeError, ValueError) as error:
            raise InputError(f"This is not the output of Scenarios.to_dict: {error!r}.") from None
        full = cls.from_dict(data["full"]) if data.get("full") else None
        return cls._of(Table(frame["name"].tolist(), hours, years, columns, first_year), full)

    def __len__(self) -> int:
        return len(self._table.names)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenarios):
            return False
        mine, theirs = (
            table.columns | {"hours": table.hours, "year": table.years} for table in (self._table, other._table)
        )
        same_labels = self._table.names == other._table.names and mine.keys() == theirs.keys()
        return same_labels and all(np.array_equal(mine[key], theirs[key]) for key in mine) and self.full == other.full

    def _summary(self) -> tuple[str, pd.DataFrame]:
        """A title, and the table."""
        years = len(self._studied_years)
        title = f"Scenarios: {counted(len(self), 'state')}"
        title += f" over {years} years" if years > 1 else ""
        title += f", reduced from {len(self.full)}" if self.full else ""
        return title, self.to_frame().drop(columns=[] if self._table.years.any() else "year")

    def __repr__(self) -> str:
        title, frame = self._summary()
        return f"{title}\n{frame.to_string(max_rows=12, max_cols=8, float_format=readable)}"

    def _repr_html_(self) -> str:
        title, frame = self._summary()
        with pd.option_context("display.max_rows", 12):
            return as_card(title, for_display(frame))


def _change_table(
    path: str | os.PathLike[str], net: pandapowerNet | None, encoding: str | None, options: Mapping[str, object]
) -> Table:
    if idle := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{listed(idle)} does not apply to a MATPOWER change table. Leave it out.")
    if net is None:
        raise InputError("a MATPOWER change table needs the net of its case. Use Scenarios.read(path, net=net).")
    return checked_table(matpower_loads(path, net, encoding), is_export=False)


def _each_once(columns: dict[str, np.ndarray], change: Callable[[np.ndarray], np.ndarray]) -> dict[str, np.ndarray]:
    """Columns that share an array, as those of one profile do, share the changed one too."""
    distinct = {id(series): series for series in columns.values()}
    changed = {key: change(series) for key, series in distinct.items()}
    return {header: changed[id(series)] for header, series in columns.items()}


def as_scenarios(states: Scenarios | pd.DataFrame | str | os.PathLike[str] | None) -> Scenarios:
    """Whatever a user passes as `scenarios`. None is the net as it stands: one state named "base"."""
    if isinstance(states, Scenarios):
        return states
    if isinstance(states, str | os.PathLike):
        return Scenarios.read(states)
    return Scenarios({"name": ["base"]} if states is None else states)
