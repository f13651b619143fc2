"""Checkpoints: the scores and bounds found so far, as JSON.

Searches are deterministic, so a resumed run repeats its steps, finds their scores here, and goes on.
"""

import hashlib
import json
import time
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from pp_facts.errors import InputError, listed
from pp_facts.files import PathLike, replacing
from pp_facts.investment.scoring import PlanScore
from pp_facts.planning.bound.plan_sets import PlanSet, SetBound
from pp_facts.planning.identity import Identity

FORMAT = "pp_facts checkpoint"
VERSION = 3
_EVERY_SECONDS = 2.0


class Checkpoint:
    """A file of another net, study or search is refused. One that a correction has outdated starts afresh."""

    def __init__(self, path: PathLike, identity: Identity) -> None:
        self.path = Path(path).expanduser()
        self.identity = identity
        stored = _read(self.path, identity) if self.path.exists() else {}
        self.scores: dict[str, dict[str, Any]] = stored.get("scores", {})
        self.bounds: dict[str, Any] = stored.get("bounds", {})
        self._has_failed = False
        self.save()

    def get(self, stage: str, key: Hashable) -> PlanScore | None:
        row = self.scores.get(stage, {}).get(_text(key))
        if row is None:
            return None
        score, cost, violation, investment = map(float, row[:4])
        sizes, currents, *surcharge = row[4:]  # the first two formats have none
        return PlanScore(score, cost, violation, investment, tuple(sizes), tuple(currents), *surcharge)

    def put(self, stage: str, key: Hashable, scored: PlanScore) -> None:
        # JSON has no infinity.
        figures = [value if np.isfinite(value) else str(value) for value in scored[:4]]
        self.scores.setdefault(stage, {})[_text(key)] = [*figures, scored.sizes, scored.currents, scored.surcharge]

    def get_bound(self, plans: PlanSet) -> SetBound | None:
        row = self.bounds.get(_text(repr(plans).encode()))
        if row is None:
            return None
        lower, multipliers, likeliest, split = row
        return SetBound(lower, tuple(multipliers), tuple(likeliest), split and tuple(split))

    def put_bound(self, plans: PlanSet, bound: SetBound) -> None:
        self.bounds[_text(repr(plans).encode())] = bound

    def save(self) -> None:
        """A file that cannot be written costs only the means to resume. A path that cannot be is refused at once."""
        began = time.perf_counter()
        data: dict[str, Any] = {"format": FORMAT, "version": VERSION, "identity": self.identity.to_dict()}
        data |= {"scores": self.scores, "bounds": self.bounds}
        try:
            with replacing(self.path) as scratch:
                scratch.write_text(json.dumps(data))
        except (OSError, InputError) as fault:
            if isinstance(fault, InputError) and not self.scores:
                raise
            if not self._has_failed:
                warnings.warn(
                    f"The checkpoint {self.path} cannot be written ({fault}). The search goes on.", stacklevel=2
                )
            self._has_failed = True
        # Writing takes a twentieth of the run at most.
        self._due = time.perf_counter() + max(_EVERY_SECONDS, 20 * (time.perf_counter() - began))

    def save_if_due(self) -> None:
        if time.perf_counter() >= self._due:
            self.save()


def _read(path: Path, identity: Identity) -> dict[str, Any]:
    """Empty if it is outdated."""
    try:
        data = json.loads(path.read_bytes())
        sound = data["format"] == FORMAT and (
            data["version"] > VERSION or (isinstance(data["scores"], dict) and isinstance(data["identity"], dict))
        )
    except (ValueError, KeyError, TypeError, OSError):
        sound = False
    if not sound:
        raise InputError(f"{path} is no pp_facts checkpoint, and was left as it is. Choose another path, or delete it.")
    if data["version"] > VERSION:
        raise InputError(f"{path} was written by a newer pp_facts. Upgrade pp_facts to resume from it.")
    stored = data["identity"]
    if data["version"] == 1:
        net, studies, current = identity.version_1()
        same_net = stored.get("net") == net
        same_study = stored.get("study") in studies
    else:
        current = stored.get("model") == identity.model
        same_net = current or stored.get("net") == identity.net
        same_study = stored.get("study") == identity.study
    same = {"net": same_net, "study": same_study, "search": stored.get("search") == identity.search}
    if other := [part for part in same if not same[part]]:
        raise InputError(
            f"The checkpoint {path} belongs to another {listed(other)}. Choose another path, or delete it."
        )
    if not current:
        warnings.warn(
            f"The checkpoint {path} is outdated: a correction in pp_facts has changed this study's scores. "
            "Its plans are scored again.",
            stacklevel=4,
        )
        return {}
    return data


def _text(key: Hashable) -> str:
    return hashlib.sha256(key).hexdigest()[:20] if isinstance(key, bytes) else " ".join(map(str, key))  # type: ignore[call-overload]
