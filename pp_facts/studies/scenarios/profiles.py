"""Tables of states from the time series that a net carries: SimBench's profiles, and those of `ConstControl`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import ConstControl

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.ratings import flags
from pp_facts.studies.scenarios.columns import IN_SERVICE, SETTABLE, SWITCHABLE
from pp_facts.studies.scenarios.table import Table, checked_table, with_index_as_names

_SIMBENCH_MINUTES = 15
_OF_PLANTS = ("powerplants", "renewables")
# By table and factor: the groups of profiles that may hold it, and what follows the profile's name there.
_SIMBENCH_SERIES = {
    ("load", "p_scale"): (("load",), "_pload"),
    ("load", "q_scale"): (("load",), "_qload"),
    ("gen", "p_scale"): (_OF_PLANTS, ""),
    ("sgen", "p_scale"): (_OF_PLANTS, ""),
    ("storage", "p_scale"): (("storage",), ""),
}


def simbench_table(net: pandapowerNet, minutes: int) -> Table:
    """Elements with the same profile share one array."""
    check_number("minutes", minutes, _SIMBENCH_MINUTES, whole=True)
    if minutes % _SIMBENCH_MINUTES:
        raise InputError(f"minutes must be a multiple of SimBench's {_SIMBENCH_MINUTES}, not {minutes}.")
    profiles = net.get("profiles")
    if not isinstance(profiles, dict) or not len(profiles.get("load", ())):
        raise InputError("This net has no SimBench profiles. Load it with simbench.get_simbench_net(code).")

    # SimBench's clock changes to summer time, but its rows follow one another evenly.
    step = np.arange(len(profiles["load"])) * _SIMBENCH_MINUTES // int(minutes)
    start = pd.to_datetime(profiles["load"]["time"].iloc[0], dayfirst=True)
    times = pd.date_range(start, periods=step[-1] + 1, freq=f"{int(minutes)}min")
    # To as many decimals as SimBench's own values have.
    means = {
        group: frame.drop(columns="time", errors="ignore").astype(float).groupby(step).mean().round(6)
        for group, frame in profiles.items()
        if len(frame) == len(step)
    }
    columns: dict[str, np.ndarray] = {}
    for (table, factor), (groups, suffix) in _SIMBENCH_SERIES.items():
        series = {name: values.to_numpy() for group in groups for name, values in means.get(group, {}).items()}
        wanted = net[table].get("profile", pd.Series(dtype=object)).dropna().astype(str) + suffix
        is_whole = {name: bool(np.isfinite(values).all()) for name, values in series.items()}
        if len(lacking := wanted[[not is_whole.get(name) for name in wanted]]):
            raise InputError(
                f"net.{table} rows {listed(lacking.index)} name the profiles {listed(lacking.unique())}, which "
                "net.profiles lacks, or has with gaps. Add them, or clear the column profile there."
            )
        columns |= {f"{table}.{index}.{factor}": series[name] for index, name in wanted.items()}
    return checked_table(pd.DataFrame({"time": times, "weight": np.bincount(step)}))._replace(columns=columns)


def controller_table(net: pandapowerNet) -> Table:
    """As in pandapower's time series, a load whose P alone has a profile keeps its Q."""
    in_service = net.controller[flags(net.controller, "in_service", True)]
    columns: dict[str, Any] = {}
    for row, controller in in_service["object"].items():
        if isinstance(controller, ConstControl) and controller.data_source is not None:
            for header, series in _series_of(row, controller):
                if header in columns:
                    raise InputError(f"net.controller row {row} sets {header}, as an earlier row does. Keep one.")
                columns[header] = series
    if not columns:
        raise InputError("net.controller has no ConstControl in service with a data source. Add one.")
    frame = pd.DataFrame(columns)
    kept_q = {f"load.{index}.q_mvar": q for index, q in net.load.q_mvar.items() if f"load.{index}.p_mw" in frame}
    frame = pd.concat([frame, pd.DataFrame({h: q for h, q in kept_q.items() if h not in frame}, frame.index)], axis=1)
    if frame.index.dtype.kind in "iu":
        frame = frame.assign(name=[f"step {step}" for step in frame.index])
    return checked_table(with_index_as_names(frame))


def _series_of(row: int, controller: ConstControl) -> Iterator[tuple[str, pd.Series]]:
    table = controller.element
    switches = controller.variable == IN_SERVICE and table in SWITCHABLE
    if not switches and controller.variable not in SETTABLE.get(table, ()):
        raise InputError(
            f"net.controller row {row} sets {controller.variable} of net.{table}, which scenarios cannot change. "
            "Take it out of service."
        )
    data = getattr(controller.data_source, "df", None)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"net.controller row {row} has a data source that is no DFData. Give it one.")
    elements = np.atleast_1d(controller.element_index).tolist()
    names = controller.profile_name
    names = list(names) if pd.api.types.is_list_like(names) else [names]
    if len(names) not in (1, len(elements)) or not all(name in data for name in names):
        raise InputError(f"net.controller row {row} needs a column of its data for each element. Check profile_name.")
    for element, name in zip(elements, names * len(elements), strict=False):
        yield f"{table}.{element}.{controller.variable}", data[name] * controller.scale_factor
