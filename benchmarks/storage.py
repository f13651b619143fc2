"""Storage: a day against one Ipopt model of all its hours, and a year against the same year without it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pp_facts as pf
from tests.reference_storage import Storage, net_with, solve_day

from .common import APPARENT, case, table, timed, warm_up
from .year import hours, measured, planned

Rows = Iterator[tuple[Any, ...]]
HOUR = np.arange(24)
LOADS = 0.78 - 0.2 * np.cos(HOUR * np.pi / 12) + 0.02 * np.sin(2.1 * HOUR)
DAYS = [
    ("case14_ieee__api", [13]),
    ("case14_ieee__api", [3, 8, 13]),
    ("case30_ieee", [4]),
    ("case30_ieee", [4, 20, 29]),
]


def with_times(table: pd.DataFrame) -> pf.Scenarios:
    return pf.Scenarios(table.set_axis(pd.date_range("2030-01-01", periods=len(table), freq="h")))


def imbalance_mwh(result: pf.Evaluation, storage: Storage) -> float:
    p_mw, e_mwh = (result.storage[column].unstack().to_numpy() for column in ("p_mw", "e_mwh"))
    stored = p_mw * np.where(p_mw > 0, storage.charge_efficiency, 1 / storage.discharge_efficiency)
    added = np.cumsum(stored, axis=0)
    return max(np.abs(storage.mwh / 2 + added - e_mwh).max(), np.abs(added[-1]).max())


def days() -> Rows:
    for name, buses in DAYS:
        storages = [Storage(bus, 20, 60, 0.92, 0.9) for bus in buses]
        study = pf.Study(
            net_with(name, storages), scenarios=with_times(pd.DataFrame({"load_scale": LOADS})), **APPARENT
        )
        result = study.evaluate()
        cost = solve_day(name, storages, LOADS)
        gain = cost - solve_day(name, storages, LOADS, [{"kind": "tcsc", "branch": 1}])
        errors = (result.objective / cost - 1, study.score([("tcsc", 1)], None).gain / gain - 1)
        yield (
            name,
            len(buses),
            *(f"{100 * error:+.5f}" for error in errors),
            f"{imbalance_mwh(result, storages[0]):.0e}",
        )


def rts(storage: bool, plans: bool) -> tuple[float, str]:
    pf.evaluate(pf.networks.case30_ieee())
    net = pf.networks.rts_gmlc(storage=storage)
    study = {"scenarios": pf.networks.rts_gmlc_study(net)["scenarios"], "commitment": "relaxed"}
    if plans:
        return planned(pf.allocate(net, **study))
    seconds, result = timed(lambda: pf.evaluate(net, **study))
    return seconds, f"{result.objective:,.2f} per h"


def case118(count: int) -> tuple[float, str]:
    net = case("case118_ieee")
    pf.evaluate(net)
    limits = {"min_p_mw": -200, "max_p_mw": 200, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 58, 0, 800, soc_percent=50, controllable=True, charge_efficiency=0.95, **limits)
    scenarios = with_times(hours(count).to_frame()[["load_scale"]].assign(weight=1.0))
    seconds, result = timed(lambda: pf.evaluate(net, scenarios=scenarios, n_jobs=1, **APPARENT))
    return seconds, f"{result.objective:,.2f} per h"


YEARS = {
    "RTS-GMLC, `evaluate`": (rts, False, False),
    "the same with its battery": (rts, True, False),
    "RTS-GMLC, `allocate`": (rts, False, True),
    "the same with its battery ": (rts, True, True),
    "3,000 hours of case118_ieee with a battery, one core": (case118, 3000),
    "the same, 30,000 hours": (case118, 30_000),
}

if __name__ == "__main__":
    warm_up()
    columns = ["case", "storages", "cost, % off", "a TCSC's gain, % off", "imbalance, MWh"]
    table("A day against Ipopt (targets: 0.2 %, 2 %, 1e-6)", columns, days())
    rows = ((name, *measured(*work)) for name, work in YEARS.items())
    title = "A year (targets: three times the time without storage, 1 GB, twelve times for ten times the hours)"
    table(title, ["study", "seconds", "peak MB", "result"], rows)
