"""What a checkpoint's scores depend on, as digests."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.kernels.records import Array
from pp_facts.planning.identity_v1 import net_arrays, numbered_as_in_files, scores_hold, study_options
from pp_facts.planning.request import Request
from pp_facts.studies.study import Study

# Fields of the problem's arrays that change no score: where the solver starts, and where it keeps things.
_INCIDENTAL = ("v_start", "angle_start", "block", "flipped")
# Stands for what the arrays do not show: which limits hold after an outage.
_RULES_OF_SECURITY = "the limits of the slack, and the reserve"
_SEARCH = ("method", "evaluator", "engine", "seed")


@dataclass(frozen=True)
class Identity:
    """`net`, `study` and `search` stand for what the user gave, and `model` for the problem that this made.

    So a checkpoint with the same net and another model is one that a correction has outdated.
    `version_1` gives the digests that format 1 had for the net and may have had for the study, and whether the
    scores of its time still hold.
    """

    net: str
    study: str
    search: str
    model: str
    version_1: Callable[[], tuple[str, list[str], bool]]

    def to_dict(self) -> dict[str, str]:
        return {"net": self.net, "study": self.study, "search": self.search, "model": self.model}


def identify(study: Study, request: Request) -> Identity:
    options = request.to_dict()
    search = {name: options.pop(name) for name in _SEARCH}
    del options["max_evaluations"]  # a larger one may resume a search
    return Identity(
        net=digest(_net_tables(study)),
        study=digest([options]),
        search=digest([search]),
        model=digest(_model_arrays(study)),
        version_1=lambda: (
            digest(net_arrays(study.grid)),
            [digest([old]) for old in study_options(options)],
            scores_hold(study, request),
        ),
    )


def _net_tables(study: Study) -> Iterator[Any]:
    """The numbers in the net's input tables, and its options."""
    net = study.grid.net
    yield repr(sorted(net.user_pf_options.items()))
    yield [net.f_hz, repr(net.pwl_cost.points.tolist())]
    for name, table in sorted(net.items()):
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_")):
            yield name
            yield table.index.astype(str).tolist()
            for column in sorted(set(table.columns) - {"name", "geo", "object"}, key=str):
                values = table[column]
                yield (
                    values.to_numpy(float, na_value=np.nan)
                    if values.dtype.kind in "biuf"
                    else values.astype(str).tolist()
                )


def _model_arrays(study: Study) -> Iterator[Any]:
    """Every field of every array that the solver or the pricing reads, so that a new one cannot be forgotten."""
    grid = study.grid
    yield from (study.weight, np.array([study.capital_charge or 0.0]), study.injections.redispatch)
    yield np.array([(outage.hours, outage.circuits) for outage in study.outages])
    yield from (grid.rated_current, grid.bus_node, grid.flow_limits.own)
    yield from _fields_in_use(numbered_as_in_files(grid.controls))
    if (ratings := study.problem.rules.ratings) is not None and ratings.differ:
        yield from (ratings.limits(0, after_outage=True).own, ratings.by_scenario)
    if study.problem.rules.secured is not None:
        yield _RULES_OF_SECURITY
    for chunk in study.problem.chunks():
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
            whole.update(json.dumps(part, sort_keys=True, default=np.ndarray.tolist).encode())
    return whole.hexdigest()[:16]
