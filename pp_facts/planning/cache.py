"""The one place where evaluations are counted, cached, limited and reported."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from pp_facts.investment.scoring import PlanScore
from pp_facts.planning.bound.plan_sets import PlanSet, SetBound
from pp_facts.planning.checkpoint import BOUNDS, Checkpoint
from pp_facts.planning.clock import Clock
from pp_facts.progress import bar_options
from pp_facts.workers.deadline import CalledOff
from pp_facts.workers.sharing import current_workers

# Receives the positions of the keys that are new, and returns their results.
Compute = Callable[[list[int]], list[Any]]


class OutOfEvaluations(Exception):
    """`max_evaluations` has ended the search."""


class EvaluationCache:
    """A key is a stage and whatever identifies a plan in it. Each sample of the states is a stage of its own.

    `work` is that of all `evaluations`, in nodes of OPFs.
    """

    def __init__(
        self,
        clock: Clock,
        max_evaluations: int | None = None,
        checkpoint: Checkpoint | None = None,
        is_quiet: bool = False,
    ) -> None:
        self.clock = clock
        self.max_evaluations = math.inf if max_evaluations is None else max_evaluations
        self.known: dict[str, dict[Any, PlanScore]] = {}
        self.evaluations = 0
        self.work = 0.0
        self._checkpoint = checkpoint
        self._improvements: list[tuple[int, str, PlanScore]] = []
        self._lowest: dict[tuple[str, bool], float] = {}
        self._slice = 2
        self._label = ""
        options = bar_options(False if is_quiet else current_workers().progress)
        self._bar = tqdm(total=max_evaluations, unit=" plans", desc="allocate", **options)

    def __enter__(self) -> "EvaluationCache":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self._checkpoint:
            self._checkpoint.save()

    @contextmanager
    def within_share(self, share: float) -> Iterator[None]:
        """For a search that may take this share of the time that is left."""
        whole = self.clock
        try:
            with whole.share(share) as self.clock:
                yield
        finally:
            self.clock = whole

    @contextmanager
    def apart(self, label: str) -> Iterator[None]:
        """For a search of another question. Its evaluations count, but its scores and its history stay apart."""
        own = self.known, self._improvements, self._lowest, self._label
        self.known, self._improvements, self._lowest, self._label = {}, [], {}, f"{label}: "
        try:
            yield
        finally:
            self.known, self._improvements, self._lowest, self._label = own

    def scores(
        self, stage: str, keys: Sequence[Hashable], compute: Compute, work: float, sliced: bool = True
    ) -> list[PlanScore]:
        """The score of each key, at so much `work` for each that is new. Unless `sliced`, all are scored at once."""
        known = self.known.setdefault(stage, {})
        first_positions: dict[Hashable, int] = {}
        for position, key in enumerate(keys):
            if key not in known:
                first_positions.setdefault(key, position)
        new = list(first_positions.values())
        while new:
            self.stop_at_a_limit()
            count = int(min(self._slice if sliced else len(new), self.max_evaluations - self.evaluations))
            for position, scored in self._results(stage, keys, new[:count], compute).items():
                self.evaluations += 1
                self.work += work
                self.note(stage, keys[position], scored)
            new = new[count:]
        return [known[key] for key in keys]

    def bounds(self, sets: Sequence[PlanSet], compute: Compute, work: float) -> list[SetBound]:
        """As `scores`, for sets of plans, which never repeat. Each counts as an evaluation."""
        self.stop_at_a_limit(len(sets))
        keys = [repr(plans).encode() for plans in sets]
        results = self._results(BOUNDS, keys, list(range(len(sets))), compute)
        self.evaluations += len(sets)
        self.work += work * len(sets)
        return list(results.values())

    def _results(self, stage: str, keys: Sequence[Hashable], positions: list[int], compute: Compute) -> dict[int, Any]:
        """By position: from the checkpoint, or else computed and put there."""
        checkpoint = self._checkpoint
        stage = self._label + stage
        results: dict[int, Any] = {i: checkpoint.get(stage, keys[i]) if checkpoint else None for i in positions}
        if missing := [i for i in positions if results[i] is None]:
            began = time.perf_counter()
            results.update(zip(missing, compute(missing), strict=True))
            self._fit_slice(len(missing), time.perf_counter() - began)
        self._bar.update(len(positions))
        if checkpoint:
            checkpoint.put(stage, {keys[i]: results[i] for i in missing})
        return results

    def _fit_slice(self, count: int, seconds: float) -> None:
        """It grows fourfold at most, since a few quick scores say little about the next."""
        # The clock is looked at four times a second.
        fitting = count * 0.25 / max(seconds, 1e-6)
        self._slice = int(min(max(2, fitting), max(self._slice, 4 * count)))

    def stop_at_a_limit(self, evaluations: int = 1) -> None:
        if self.evaluations + evaluations > self.max_evaluations:
            raise OutOfEvaluations
        if time.perf_counter() >= self.clock.deadline:
            raise CalledOff

    def show(self, status: str) -> None:
        """Beside the progress bar."""
        self._bar.set_postfix_str(status, refresh=False)

    def note(self, stage: str, key: Hashable, scored: PlanScore) -> None:
        """Enter a score, without counting it."""
        self.known.setdefault(stage, {})[key] = scored
        # A genome just outside a limit can score better than any inside. It is no progress once there is a solution.
        has_a_solution = (stage, True) in self._lowest
        if scored.score < self._lowest.get((stage, scored.feasible), math.inf) and (
            scored.feasible or not has_a_solution
        ):
            self._lowest[stage, scored.feasible] = scored.score
            self._improvements.append((self.evaluations, stage, scored))

    def close_with(self, stage: str, scored: PlanScore) -> None:
        """End the history on the answer, which the last sizing may have improved."""
        if not self._improvements or self._improvements[-1][2] != scored:
            self._improvements.append((self.evaluations, stage, scored))

    def history(self) -> list[tuple[int, str, PlanScore]]:
        """The evaluations so far, the stage and the score: at each improvement, and at the end."""
        rows = list(self._improvements)
        if rows and rows[-1][0] < self.evaluations:
            rows.append((self.evaluations, *rows[-1][1:]))
        return rows
