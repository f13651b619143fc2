"""The snapshots that become scenarios, with their names and weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed
from pp_facts.kernels.records import Array
from pp_facts.studies.scenarios.chronology import chronology
from pp_facts.studies.scenarios.states import Scenarios
from pp_facts.studies.scenarios.table import checked_table


@dataclass(frozen=True)
class Snapshots:
    """Those of one investment `period`, if the network has `periods`. `rows` are their positions among all.

    `duration_h` is what each lasts for a storage.
    """

    rows: Array
    labels: pd.Series
    weights: Array
    duration_h: Array
    period: int | None
    periods: list[int]

    def scenarios(self, columns: dict[str, Array]) -> Scenarios:
        frame = pd.DataFrame({"name": self._names(), "weight": self.weights, **columns})
        return Scenarios._of(checked_table(frame, is_export=False))

    @cached_property
    def are_in_time_order(self) -> bool:
        """Whether a study would take them as PyPSA does: as one run, with these durations."""
        order = chronology(self.scenarios({})._table)
        return order is not None and len(order.runs) == 1 and np.allclose(order.duration_h, self.duration_h)

    @property
    def shortest_h(self) -> float:
        return float(self.duration_h.min(initial=np.inf, where=self.duration_h > 0))

    def _names(self) -> list[str]:
        """Times are spelt as in every other table of scenarios. They set no weight, so a doubtful one may stay."""
        text = self.labels.astype(str)
        if not text.str.contains(r"\d{4}[-/ ]\w|\w[-/. ]\d{4}").all():
            return text.tolist()
        times = pd.DataFrame({"time": text, "weight": 1.0})
        try:
            return checked_table(times, is_export=False).names
        except InputError:
            return text.tolist()


def chosen_snapshots(table: pd.DataFrame, period: int | None) -> Snapshots:
    """A snapshot weighs what it does in PyPSA's objective. Without a `period`, the first is taken."""
    if not len(table):
        raise InputError("The network has no snapshots. Give it one with set_snapshots.")
    periods = [int(year) for year in table["period"].unique()] if "period" in table else []
    if period is not None and period not in periods:
        raise InputError(f"period={period!r} is none of its investment periods, which are {listed(periods) or 'none'}.")
    rows = np.arange(len(table))
    if periods:
        period = periods[0] if period is None else period
        rows = rows[table["period"] == period]
    chosen = table.iloc[rows]
    weights = chosen.get("objective", chosen.get("weightings", pd.Series(1.0, chosen.index))).to_numpy(float)
    labels = chosen["timestep" if periods else "snapshot"].reset_index(drop=True)
    if (faulty := ~(np.isfinite(weights) & (weights >= 0))).any() or not weights.any():
        where = listed(labels[faulty] if faulty.any() else labels, 3)
        raise InputError(f"Snapshot {where}: weights must be finite, zero or more, and not all zero. Correct them.")
    duration_h = pd.to_numeric(chosen.get("stores", pd.Series(weights)), errors="coerce").to_numpy(float)
    return Snapshots(rows, labels, weights, duration_h, period, periods)
