"""Checkpoints: the scores and bounds found so far, as JSON. docs/files.md gives the format.

Searches are deterministic, so a resumed run repeats its steps, finds their scores here, and goes on.
"""

import hashlib
import json
import math
import time
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from pp_facts.errors import InputError, warn_user
from pp_facts.files import PathLike, as_path, replacing
from pp_facts.investment.scoring import PlanScore
from pp_facts.planning.bound.plan_sets import SetBound
from pp_facts.planning.identity import Match, identity_of, match_of
from pp_facts.planning.old_checkpoints import migrated
from pp_facts.planning.options import SearchOptions
from pp_facts.studies.state_set import StateSet

FORMAT = "pp_facts checkpoint"
VERSION = 4
# The stage whose entries are bounds, not scores.
BOUNDS = "bounds"


class Checkpoint:
    """A file of another net, study or search is refused. One whose scores may be outdated starts afresh."""

    def __init__(self, path: PathLike, states: StateSet, search: SearchOptions) -> None:
        self._path = as_path(path)
        self._header = {"format": FORMAT, "version": VERSION, **identity_of(states, search)}
        self._stages: dict[str, dict[str, Any]] = {}
        self._has_failed = False
        if self._path.exists():
            self._resume(states, search)
        self.save()

    def _resume(self, states: StateSet, search: SearchOptions) -> None:
        path = self._path
        data = _read(path)
        if data["version"] < VERSION:
            data["scores"][BOUNDS] = data.get("bounds", {})
            match, self._stages = migrated(data, states, search)
        else:
            match = match_of(*(data.get(name) == self._header[name] for name in ("identity", "model")))
            self._stages = data["scores"] if match is Match.SAME else {}

        if match is Match.OTHER:
            raise InputError(
                f"The checkpoint {path} belongs to another net, another study or another search. "
                "Choose another path, or delete it."
            )
        if match is Match.OUTDATED:
            warn_user(
                f"The checkpoint {path} is outdated: a correction in pp_facts, or a change to the net or to your own "
                "code, may have changed its scores. Those plans are scored again."
            )

    def get(self, stage: str, key: Hashable) -> PlanScore | SetBound | None:
        row = self._stages.get(stage, {}).get(_text(key))
        return None if row is None else _entry(stage, row)

    def put(self, stage: str, entries: Mapping[Hashable, PlanScore | SetBound]) -> None:
        """And write the file, if that is due."""
        rows = self._stages.setdefault(stage, {})
        for key, entry in entries.items():
            rows[_text(key)] = [_in_json(value) for value in entry]
        if time.perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """A file that cannot be written costs only the means to resume. A path that cannot be is refused at once."""
        began = time.perf_counter()
        try:
            with replacing(self._path) as scratch:
                scratch.write_text(json.dumps(self._header | {"scores": self._stages}, default=float))
        except (OSError, InputError) as fault:
            if isinstance(fault, InputError) and not self._stages:
                raise
            if not self._has_failed:
                warn_user(f"The checkpoint {self._path} cannot be written ({fault}). The search goes on.")
            self._has_failed = True
        # Every two seconds, as long as writing takes a twentieth of the run at most.
        ended = time.perf_counter()
        self._due = ended + max(2.0, 20 * (ended - began))


def _read(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
        is_sound = data["format"] == FORMAT and (data["version"] > VERSION or _is_whole(data))
    except (ValueError, KeyError, TypeError, AttributeError, OSError):
        is_sound = False
    if not is_sound:
        raise InputError(
            f"{path} is no pp_facts checkpoint, or a damaged one. It was left as it is. "
            "Choose another path, or delete it."
        )
    if data["version"] > VERSION:
        raise InputError(f"{path} was written by a newer pp_facts. Upgrade pp_facts to resume from it.")
    return data


def _is_whole(data: dict[str, Any]) -> bool:
    """It may also raise, at an entry that cannot be read."""
    stages = {BOUNDS: data.get("bounds", {})} | data["scores"]
    has_identity = isinstance(data["identity"], str if data["version"] == VERSION else dict)
    return has_identity and all(_entry(stage, row) for stage, rows in stages.items() for row in rows.values())


def _entry(stage: str, row: list[Any]) -> PlanScore | SetBound:
    if stage == BOUNDS:
        lower, multipliers, likeliest, split = row
        return SetBound(float(lower), tuple(multipliers), tuple(likeliest), split and tuple(split))
    score, cost, violation, investment = map(float, row[:4])
    sizes, currents, *later = row[4:]  # the first formats lack the last figures
    return PlanScore(score, cost, violation, investment, tuple(sizes), tuple(currents), *later)


def _in_json(value: Any) -> Any:
    """JSON has no infinity."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _text(key: Hashable) -> str:
    """Of a plan, or of the bytes of a genome or a set of plans."""
    return hashlib.sha256(key).hexdigest()[:20] if isinstance(key, bytes) else " ".join(map(str, key))  # type: ignore[call-overload]
