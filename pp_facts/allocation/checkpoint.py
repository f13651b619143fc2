"""Checkpoints: the scores found so far, as JSON.

Searches are deterministic, so a resumed run repeats its steps, finds their scores here, and goes on.
"""

import hashlib
import json
import time
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listed
from ..files import PathLike, replacing
from ..studies.sizing import Scored

FORMAT, VERSION = "pp_facts checkpoint", 1
_EVERY_SECONDS = 2.0


class Checkpoint:
    """`identity` maps each part of the request to a digest. A file with other digests is refused."""

    def __init__(self, path: PathLike, identity: dict[str, str]) -> None:
        self.path, self.identity = Path(path), identity
        self.scores = read_scores(self.path, identity) if self.path.exists() else {}
        self.save()

    def get(self, stage: str, key: Hashable) -> Scored | None:
        row = self.scores.get(stage, {}).get(_text(key))
        return row and Scored(*map(float, row[:4]), *map(tuple, row[4:]))  # type: ignore[arg-type,call-arg]

    def put(self, stage: str, key: Hashable, scored: Scored) -> None:
        # JSON has no infinity.
        figures = [value if np.isfinite(value) else str(value) for value in scored[:4]]
        self.scores.setdefault(stage, {})[_text(key)] = [*figures, scored.sizes, scored.currents]

    def save(self) -> None:
        began = time.perf_counter()
        with replacing(self.path) as scratch:
            scratch.write_text(
                json.dumps({"format": FORMAT, "version": VERSION, "identity": self.identity, "scores": self.scores})
            )
        # Writing takes a twentieth of the run at most.
        self._due = time.perf_counter() + max(_EVERY_SECONDS, 20 * (time.perf_counter() - began))

    def save_if_due(self) -> None:
        if time.perf_counter() >= self._due:
            self.save()


def read_scores(path: Path, identity: dict[str, str]) -> dict[str, dict[str, Any]]:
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
    if other := [part for part, value in identity.items() if data["identity"].get(part) != value]:
        raise InputError(
            f"The checkpoint {path} belongs to another {listed(other)}. Choose another path, or delete it."
        )
    return data["scores"]


def digest(*parts: Any) -> str:
    """Of arrays and JSON data. Numbers count to single precision, which is the same on every machine."""
    whole = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            numbers = np.nan_to_num(
                np.round(part.astype(complex), 9).astype(np.complex64), nan=-1.25, posinf=1e30, neginf=-1e30
            )
            whole.update(repr(part.shape).encode() + (numbers + 0).tobytes())
        else:
            whole.update(json.dumps(part, sort_keys=True).encode())
    return whole.hexdigest()[:16]


def _text(key: Hashable) -> str:
    return hashlib.sha256(key).hexdigest()[:20] if isinstance(key, bytes) else " ".join(map(str, key))  # type: ignore[call-overload]
