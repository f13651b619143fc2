"""The share of its rating that a new PV or wind plant gives in each scenario.

A profile is plain data: the name or index of an sgen to follow, or shares by the names of the scenarios, so that it
still fits once those are reduced or grown. A list becomes the latter when it meets its study.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, listed, warn_user
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.scenarios import Scenarios
from pp_facts.studies.scenarios.resolve import Resolver, available_mw, row_of
from pp_facts.studies.state_set import StateSet

Profile: TypeAlias = int | str | list[float] | dict[str, float]
ProfileLike: TypeAlias = int | str | Sequence[float] | Mapping[str, float] | Array | pd.Series
# What `with_growth` adds to a name.
_YEAR = re.compile(r", year \d+$")
# This bounds the memory.
_SCENARIOS_AT_ONCE = 500


def as_profile(given: Any) -> Profile:
    """What a user passes. A Series goes by its times or names, and by position if its index counts upwards."""
    if isinstance(given, str | Integral) and not isinstance(given, bool):
        return given if isinstance(given, str) else int(given)
    try:
        is_a_series = isinstance(given, pd.Series | Mapping)
        series = pd.Series(given if is_a_series else list(given), dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "profile takes a number from 0 to 1 for each scenario, or the name or index of an sgen. "
            "For one share in all states, pass plant_factor."
        ) from None
    if len(faulty := series.index[~series.between(0, 1)]):
        raise InputError(f"profile is not from 0 to 1 at {listed(faulty)}. Give shares of the plant's rating.")
    counts_upwards = series.index.dtype.kind in "iu" and series.index.is_monotonic_increasing
    if series.empty or (counts_upwards and not isinstance(given, Mapping)):
        return series.tolist()
    if isinstance(series.index, pd.DatetimeIndex):
        series.index = pd.Index(Scenarios({"time": series.index, "weight": 1.0}).names)
    if len(repeated := series.index[series.index.duplicated()]):
        raise InputError(f"profile has {listed(repeated)} more than once. Keep one of each.")
    return {str(name): share for name, share in series.items()}


def following(profile: Profile, study: StudyDefinition) -> dict[str, Any]:
    """The columns of a plant's row. Its `scaling` is the mean share, as a plant factor is."""
    scenarios = study.scenarios
    if isinstance(profile, list):
        profile = _by_name(profile, scenarios)
    if isinstance(profile, dict) and scenarios.full is not None:  # the plan will be checked on those
        _of_names(profile, scenarios.full.names)
    shares = _shares(profile, study)
    mean = float(np.average(shares, weights=scenarios.hours))
    if not mean:
        raise InputError("By its profile the plant gives nothing in any scenario. Correct the profile.")
    if not isinstance(profile, dict) and len(shares) > 1 and not np.ptp(shares):
        warn_user(
            f"The sgen {profile!r} has the same power in every scenario, so the plant that follows it gives "
            f"{100 * mean:.3g} % of its rating in every hour, at night too. Give that sgen a column in the scenarios."
        )
    return {"profile": profile, "scaling": mean}


def relative_output(device: Device, study: StudyDefinition) -> Array | None:
    """By scenario: a plant's output over its mean one. None for a device without a profile."""
    if "profile" not in device.row:
        return None
    return _shares(device.row["profile"], study) / device.row["scaling"]


def by_control(devices: Iterable[Device], outputs: Sequence[Array | None]) -> Array | None:
    """The devices' relative `outputs` as (scenario, control); None if none has a profile."""
    count = next((len(output) for output in outputs if output is not None), 0)
    if not count:
        return None
    filled = [np.ones(count) if output is None else output for output in outputs]
    return np.column_stack([output for device, output in zip(devices, filled, strict=True) for _ in device.parts])


def mean_output(states: StateSet, output: Array | None, nodes: Array) -> Array:
    """Of a plant with this relative `output` at each of the nodes, as the states weigh. It rests where it is dark."""
    table = states.table
    by_state = np.ones(len(table)) if output is None else output[table.scenario]
    mean = np.full(len(nodes), 1.0 if output is None else states.total(by_state))
    planned = states.problem.formulator.planned
    for outage in dict.fromkeys(() if planned is None else planned):
        if (is_dark := ~outage.energised[nodes]).any():
            mean[is_dark] -= states.total(by_state * (table.planned == outage.number))
    return np.maximum(mean, 0.0)


def _by_name(shares: list[float], scenarios: Scenarios) -> dict[str, float]:
    """They are for all scenarios before any reduction, or for one year of those."""
    names = (scenarios.full or scenarios).names
    of_a_year = list(dict.fromkeys(_YEAR.sub("", name) for name in names))
    for own in (names, of_a_year):
        if len(own) == len(shares):
            return dict(zip(own, shares, strict=True))
    reduced = " before they were reduced" if scenarios.full else ""
    raise InputError(
        f"profile has {len(shares):,} values, but the scenarios number {len(names):,}{reduced}. Give one for each."
    )


def _shares(profile: Profile, study: StudyDefinition) -> Array:
    if isinstance(profile, dict):
        return _of_names(profile, study.scenarios.names)
    net = study._net
    row = row_of(net, "sgen", profile, "The profile to follow")
    scenarios = study.scenarios
    available = _available_mw(scenarios, net, row)
    peak = (available if scenarios.full is None else _available_mw(scenarios.full, net, row)).max()
    rating = numbers(net.sgen, "sn_mva", 0.0)[row] or _available_mw(Scenarios({"name": ["base"]}), net, row)[0]
    return available / (max(rating, peak) or 1.0)


def _of_names(shares: Mapping[str, float], names: list[str]) -> Array:
    found = np.array([shares.get(name, shares.get(_YEAR.sub("", name), np.nan)) for name in names])
    if np.isnan(found).any():
        raise InputError(
            f"The plant's profile has no share for the scenarios {listed(np.array(names)[np.isnan(found)])}. It has "
            f"{listed(shares, 3)}. Name them alike, or let the plant follow an sgen, which suits any scenarios."
        )
    return found


def _available_mw(scenarios: Scenarios, net: pandapowerNet, row: int) -> Array:
    """What the weather gives an sgen. Neither its growth nor its maintenance is the new plant's."""
    table = scenarios._table
    columns = {header: series for header, series in table.columns.items() if header != "growth_scale"}
    resolver = Resolver(table._replace(columns=columns), net)
    batches = np.array_split(np.arange(len(scenarios)), len(scenarios) // _SCENARIOS_AT_ONCE + 1)
    available = np.concatenate([available_mw(resolver.values(batch, ["sgen"]), "sgen")[:, row] for batch in batches])
    return np.fmax(available, 0.0)
