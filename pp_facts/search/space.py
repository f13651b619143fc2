"""Genomes, and the plans that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError

# Positions in a slot's string.
LOCATION = 0
TYPE = 1
SETTINGS = 2
MAX_SETTINGS = 3


@dataclass(frozen=True, eq=False)
class Choice:
    """A device kind on offer.

    ``places`` has an id for each site, and two devices never share an id. ``n_settings`` is 0 when an
    OPF picks the settings. ``setting_scale`` is the physical value of the first setting at gene 1.

    `name` is its kind, and `max_count` the most devices of it.
    """

    name: str
    places: np.ndarray
    max_count: int | None = None
    n_settings: int = 0
    setting_scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.n_settings <= MAX_SETTINGS:
            raise InputError(f"{self.name}: n_settings must be 0 to {MAX_SETTINGS}, not {self.n_settings}.")
        if np.any(np.asarray(self.places) < 0):
            raise InputError(f"{self.name}: places must not be negative.")


class Decoded(NamedTuple):
    """Plans, a row for each genome. An empty slot has kind and site -1; unused settings are 0.

    `operating` has the genes of the dispatch.
    """

    kind: np.ndarray  # (n, slots), index into the choices
    site: np.ndarray  # (n, slots), index into that choice's places
    settings: np.ndarray  # (n, slots, 3), in [0, 1]
    operating: np.ndarray  # (n, n_operating), in [0, 1]


class Space:
    """The genomes of a search: rows in [0, 1] of length ``n_genes``.

    A row holds a (location, type, settings...) string for each of ``slots`` devices, then
    ``n_operating`` continuous genes, whose values in the base case are ``start``. The type gene is cut
    into equal parts: "no device", then each choice. ``incumbent`` is a known good genome, which the
    built-in methods put in their first generation.

    ``continuous`` marks the genes on which distance means something. The others name categories.

    `choices` are the kinds on offer. Each method takes `genomes` as rows, and `sample` draws them from `rng`.
    """

    def __init__(
        self,
        choices: Sequence[Choice],
        slots: int,
        n_operating: int = 0,
        start: np.ndarray | None = None,
        incumbent: np.ndarray | None = None,
    ) -> None:
        if slots < 0 or n_operating < 0:
            raise InputError(f"slots and n_operating must not be negative, got {slots} and {n_operating}.")
        if start is not None and np.shape(start) != (n_operating,):
            raise InputError(f"start must have {n_operating} values, not shape {np.shape(start)}.")
        self.choices = tuple(choices)
        self._last: tuple[np.ndarray, Decoded] | None = None
        self.slots = slots
        self.n_operating = n_operating
        self.incumbent = incumbent
        self.start = None if start is None else np.clip(start, 0.0, 1.0)
        self.width = SETTINGS + max((choice.n_settings for choice in self.choices), default=0)
        self.n_genes = slots * self.width + n_operating
        self.continuous = np.ones(self.n_genes, dtype=bool)
        self.strings(self.continuous[None])[..., :SETTINGS] = False

        usable = [k for k, choice in enumerate(self.choices) if len(choice.places) and choice.max_count != 0]
        self._kinds = np.array([-1, *usable])
        self.n_types = len(self._kinds)
        # Each table has a last row for "no device", which kind -1 selects.
        self._n_sites = np.array([*(len(choice.places) for choice in self.choices), 1])
        self._places = np.full((len(self._n_sites), self._n_sites.max()), -1)
        self._most = np.full(len(self._n_sites), slots)
        self._used = np.zeros((len(self._n_sites), MAX_SETTINGS))
        for k, choice in enumerate(self.choices):
            self._places[k, : len(choice.places)] = choice.places
            self._most[k] = slots if choice.max_count is None else choice.max_count
            self._used[k, : choice.n_settings] = 1.0

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """``n`` genomes, drawn uniformly."""
        return rng.random((n, self.n_genes))

    def strings(self, genomes: np.ndarray) -> np.ndarray:
        """A writable view of the device genes, shaped (n, slots, width)."""
        return genomes[:, : self.slots * self.width].reshape(len(genomes), self.slots, self.width)

    def kinds(self, genomes: np.ndarray) -> np.ndarray:
        """The choice that each slot's type gene names, or -1, before any repair."""
        return self._kinds[_category(self.strings(genomes)[..., TYPE], self.n_types)]

    def decode(self, genomes: np.ndarray) -> Decoded:
        """The valid plan of each genome.

        Earlier slots have priority. A device beyond its kind's ``max_count`` is dropped. One whose place
        is taken moves to its kind's next free site, and is dropped if there is none.
        """
        genomes = np.asarray(genomes, dtype=float)
        if genomes.ndim != 2 or genomes.shape[1] != self.n_genes:
            raise InputError(f"Genomes must have shape (n, {self.n_genes}), not {genomes.shape}.")
        # A generation is decoded for its keys, its scores and the tabu list in turn.
        last = self._last
        if last is None or not np.array_equal(last[0], genomes):
            last = self._last = genomes.copy(), self._decode(genomes)
        return last[1]

    def _decode(self, genomes: np.ndarray) -> Decoded:
        if np.isnan(genomes).any():
            raise InputError("A genome holds NaN. Genes must lie between 0 and 1.")
        genomes = genomes.clip(0.0, 1.0)
        strings = self.strings(genomes)
        kind = self.kinds(genomes)
        site = _category(strings[..., LOCATION], self._n_sites[kind])
        for slot in range(1, self.slots):
            self._repair(kind, site, slot)
        site[kind < 0] = -1
        settings = self._used[kind]
        settings[..., : self.width - SETTINGS] *= strings[..., SETTINGS:]
        return Decoded(kind, site, settings, genomes[:, self.slots * self.width :])

    def _repair(self, kind: np.ndarray, site: np.ndarray, slot: int) -> None:
        """Make one slot agree with the slots before it, in place."""
        mine = kind[:, slot]
        my_site = site[:, slot]
        mine[(kind[:, :slot] == mine[:, None]).sum(axis=1) >= self._most[mine]] = -1
        taken = self._places[kind[:, :slot], site[:, :slot]]
        rows = np.flatnonzero(mine >= 0)
        for attempt in range(self._places.shape[1]):
            rows = rows[(taken[rows] == self._places[mine[rows], my_site[rows]][:, None]).any(axis=1)]
            if not rows.size:
                return
            n_sites = self._n_sites[mine[rows]]
            my_site[rows] = (my_site[rows] + 1) % n_sites
            full = n_sites == attempt + 1
            mine[rows[full]] = -1
            rows = rows[~full]

    def keys(self, genomes: np.ndarray, resolution: float = 1e-12) -> list[bytes]:
        """A key for each genome's plan, whatever the order of its slots.

        Continuous genes are rounded to ``resolution``.
        """
        plans = self.decode(genomes)
        devices = plans.kind * self._places.shape[1] + plans.site
        order = np.arange(len(devices))[:, None], devices.argsort(axis=1)
        settings = plans.settings[order].reshape(len(devices), self.slots * MAX_SETTINGS)
        values = np.rint(np.hstack([settings, plans.operating]) / resolution).astype(np.int64)
        return [row.tobytes() for row in np.hstack([devices[order], values])]


def _category(genes: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """Which of ``count`` equal parts of [0, 1] each gene lies in."""
    return np.minimum((genes * count).astype(np.int64), count - 1)
