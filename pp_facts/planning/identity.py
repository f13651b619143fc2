"""Which run a checkpoint belongs to.

Its `identity` is one digest of all that the user gave: the net, the study, the candidates, the prices and the search.
A second digest, `model`, is of the arrays that the solver made of them. It notices a correction in the package.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.control_models import model_of
from pp_facts.investment.currents import RatedCurrents
from pp_facts.kernels.records import Array
from pp_facts.planning.options import SearchOptions
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.plain_data import study_to_dict
from pp_facts.studies.state_set import StateSet

# Fields of the problem's arrays that change no score: where the solver starts, and where it keeps things.
_INCIDENTAL = ("v_start", "angle_start", "block", "flipped")
# The models in the order in which digests number them. A new one goes at the end.
_MODELS_IN_FILES = (
    *("compensation", "admittance", "shift", "booster", "series voltage", "quadrature voltage"),
    *("susceptance", "reactive current", "reactive power", "active power", "tap", "shunt step"),
)


class Match(Enum):
    SAME = auto()
    OUTDATED = auto()  # it is this run's file, but its scores cannot be trusted
    OTHER = auto()


def match_of(same_identity: bool, same_model: bool) -> Match:
    """Another identity with the same model is a net that differs where no OPF looks, such as in a line's length."""
    if same_identity and same_model:
        return Match.SAME
    return Match.OUTDATED if same_identity or same_model else Match.OTHER


def identity_of(states: StateSet, search: SearchOptions) -> dict[str, str]:
    """A user's function counts by its values: a price over all ratings, and an objective in the base case."""
    as_text = json.dumps(deciding_options(states.study, search), default=_as_list)
    options = json.loads(as_text, parse_int=float)  # 20 and 20.0 are the same lifetime
    prices = [_values_of(price) for _, price in sorted(search.price_functions.items())]
    asked = digest([options, *prices])
    own_costs = [states.state_costs(states.base)] if states.objective.has_own_state_costs else []
    return {
        "identity": digest([asked, *net_tables(states.grid.net)]),
        "model": digest(chain([asked], own_costs, model_arrays(states))),
    }


def deciding_options(study: StudyDefinition, search: SearchOptions) -> dict[str, Any]:
    options = study_to_dict(study) | search.to_dict()
    del options["max_evaluations"]  # a larger one may resume a search
    return options | {"scenarios": _without_dates(options["scenarios"])}


def _without_dates(scenarios: dict[str, Any]) -> dict[str, Any]:
    """The calendar year of year 0 changes no score."""
    kept = {name: value for name, value in scenarios.items() if name != "first_year"}
    return kept | {"full": scenarios["full"] and _without_dates(scenarios["full"])}


def _values_of(price: Callable[[float], float]) -> Array:
    """At ratings from 0.01 to 10,000 Mvar, each 3 % above the last."""
    values = []
    for rating in np.geomspace(0.01, 1e4, 469).tolist():
        try:
            values.append(float(price(rating)))
        except Exception:  # a table of quotes need not cover them all
            values.append(np.nan)
    return np.array(values)


def numbered_as_in_files(controls: Array) -> Array:
    """So that the kernels' codes can change without outdating a checkpoint."""
    controls = controls.copy()
    controls["model"] = [_MODELS_IN_FILES.index(model_of(code).name) for code in controls["model"]]
    return controls


def _as_text(values: pd.Series) -> list[str]:
    """None and NaN are the same gap, since a file does not keep them apart."""
    return ["" if is_gap else str(value) for value, is_gap in zip(values, values.isna(), strict=True)]


def net_tables(net: pandapowerNet, as_text: Callable[[pd.Series], list[str]] = _as_text) -> Iterator[Any]:
    """The numbers in the net's input tables, and its options."""
    yield repr(sorted(net.user_pf_options.items()))
    yield [net.f_hz, repr(net.pwl_cost.points.tolist())]
    for name, table in sorted(net.items()):
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_")):
            yield name
            yield table.index.astype(str).tolist()
            for column in sorted(set(table.columns) - {"name", "geo", "object"}, key=str):
                values = table[column]
                is_numeric = values.dtype.kind in "biuf"
                yield values.to_numpy(float, na_value=np.nan) if is_numeric else as_text(values)


def model_arrays(states: StateSet) -> Iterator[Any]:
    """Every field of every array that the solver reads, so that a new one cannot be forgotten."""
    grid = states.grid
    yield from (states.weight, np.array([states.capital_charge or 0.0]), states.problem.injections.redispatch)
    yield np.array([(outage.hours, outage.circuits) for outage in states.problem.outages])
    yield from (grid.rated_current, grid.bus_node, grid.flow_limits.own)
    yield from _fields_in_use(numbered_as_in_files(grid.controls))
    if (ratings := states.problem.rules.ratings) is not None and ratings.differ:
        yield from (ratings.limits(0, after_outage=True).own, ratings.by_scenario)
    if not (currents := RatedCurrents(states)).are_the_nameplates:
        yield from (currents.least, currents.follows_operation)
    if grid.interfaces:
        yield from grid.interfaces
    if states.problem.rules.secured is not None:
        yield "each limit pays for its worst excess"  # the rules after an outage, which no array shows
    if states.problem.rules.judge is not None:
        yield "devices are set to lower the objective"
    if states.has_negative_prices:
        yield "higher losses gain nothing"
    if states.base_cost.left_out:
        yield "scores keep what the figure leaves out"
    for chunk in states.problem.chunks():
        data = chunk.problem.data
        for array in (data.cost_offset, *data.states, *data.network[1:]):
            yield from _fields_in_use(np.asarray(array))


def _fields_in_use(array: Array) -> Iterator[Any]:
    """A field that is all zero is left out, so that adding one outdates no checkpoint that does without it."""
    for name in array.dtype.names or ("",):
        values = array[name] if name else array
        if name not in _INCIDENTAL and values.any():
            yield from (name, values)


def digest(parts: Iterable[Any]) -> str:
    """Of arrays and JSON data. Numbers count to single precision, which is the same on every machine."""
    whole = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            numbers = np.nan_to_num(
                np.round(part.astype(complex), 9).astype(np.complex64), nan=-1.25, posinf=1e30, neginf=-1e30
            )
            whole.update(repr(part.shape).encode() + (numbers + 0).tobytes())
        else:
            whole.update(json.dumps(part, sort_keys=True, default=_as_list).encode())
    return whole.hexdigest()[:16]


def _as_list(value: Any) -> Any:
    """Of a numpy array or number."""
    return value.tolist()
