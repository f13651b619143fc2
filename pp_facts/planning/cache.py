"""The one place where evaluations are counted, cached, limited and reported."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from tqdm import tqdm

from pp_facts.investment.scoring import PlanScore
from pp_facts.planning.bound.plan_sets import PlanSet, SetBound
from pp_facts.planning.checkpoint import Checkpoint
from pp_facts.progress import bar_options
from pp_facts.search.planning import MAX_EVALUATIONS, TIME_LIMIT
from pp_facts.threads import CalledOff, until

# Work between two looks at the clock.
_SLICE_SECONDS = 0.25
_LARGEST_SLICE = 4096
Compute = Callable[[list[int]], list[PlanScore]]


class Stop(Exception):
    """A limit has ended the search. The message says which."""


class EvaluationCache:
    """Keys are a stage and whatever identifies a candidate in it.

    No work starts after the `deadline`, and what is under way then is called off `grace` seconds later.
    """

    def __init__(
        self,
        max_evaluations: int | None = None,
        deadline: float = math.inf,
        progress: bool | None = None,
        checkpoint: Checkpoint | None = None,
        grace: float = 0.0,
    ) -> None:
        self.max_evaluations = math.inf if max_evaluations is None else max_evaluations
        self.deadline = deadline
        self.grace = grace
        self.checkpoint = checkpoint
        self.known: dict[str, dict[Any, PlanScore]] = {}
        self.evaluations = 0
        self._improvements: list[tuple[int, str, PlanScore]] = []
        self._lowest: dict[str, float] = {}
        self._slice = 2
        self._bar = tqdm(total=max_evaluations, unit=" plans", desc="allocate", **bar_options(progress))

    def __enter__(self) -> "EvaluationCache":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self.checkpoint:
            self.checkpoint.save()

    def scores(self, stage: str, keys: Sequence[Hashable], compute: Compute, sliced: bool = True) -> list[PlanScore]:
        """The score of each key. `compute` receives the positions of those that are new."""
        known = self.known.setdefault(stage, {})
        first_positions: dict[Hashable, int] = {}
        for position, key in enumerate(keys):
            if key not in known:
                first_positions.setdefault(key, position)
        new = list(first_positions.values())
        while new:
            self.stop_at_a_limit()
            count = int(min(self._slice if sliced else len(new), self.max_evaluations - self.evaluations))
            self._score_slice(stage, keys, new[:count], compute)
            new = new[count:]
        return [known[key] for key in keys]

    def _score_slice(self, stage: str, keys: Sequence[Hashable], positions: list[int], compute: Compute) -> None:
        results = {}
        if self.checkpoint:
            results = {i: stored for i in positions if (stored := self.checkpoint.get(stage, keys[i]))}
        if missing := [i for i in positions if i not in results]:
            began = time.perf_counter()
            with self.in_time():
                results.update(zip(missing, compute(missing), strict=True))
            fitting = len(missing) * _SLICE_SECONDS / (time.perf_counter() - began)
            growth_limit = max(self._slice, 4 * len(missing))
            self._slice = int(min(max(2, fitting), growth_limit, _LARGEST_SLICE))
        for i in positions:
            self.evaluations += 1
            self._note(stage, keys[i], results[i])
            if self.checkpoint:
                self.checkpoint.put(stage, keys[i], results[i])
        self._bar.update(len(positions))
        if self.checkpoint:
            self.checkpoint.save_if_due()

    def bounds(self, sets: Sequence[PlanSet], compute: Callable[[list[int]], list[SetBound]]) -> list[SetBound]:
        """As `scores`, for sets of plans, which never repeat. Each counts as an evaluation."""
        self.stop_at_a_limit(len(sets))
        checkpoint = self.checkpoint
        results = {}
        if checkpoint:
            results = {i: stored for i, plans in enumerate(sets) if (stored := checkpoint.get_bound(plans))}
        missing = [i for i in range(len(sets)) if i not in results]
        with self.in_time():
            results.update(zip(missing, compute(missing), strict=True))
        self.evaluations += len(sets)
        self._bar.update(len(sets))
        if checkpoint:
            for i in missing:
                checkpoint.put_bound(sets[i], results[i])
            checkpoint.save_if_due()
        return [results[i] for i in range(len(sets))]

    def show(self, status: str) -> None:
        """Beside the progress bar."""
        self._bar.set_postfix_str(status, refresh=False)

    @contextmanager
    def in_time(self) -> Iterator[None]:
        """For work that the time limit may call off."""
        try:
            with until(self.deadline + self.grace):
                yield
        except CalledOff:
            raise Stop(TIME_LIMIT) from None

    def stop_at_a_limit(self, evaluations: int = 1) -> None:
        if self.evaluations + evaluations > self.max_evaluations:
            raise Stop(MAX_EVALUATIONS)
        if time.perf_counter() >= self.deadline:
            raise Stop(TIME_LIMIT)

    def enter_base(self, stage: str, scored: PlanScore) -> None:
        """The score of the net as it stands, which is no evaluation."""
        self._note(stage, (), scored)

    def _note(self, stage: str, key: Hashable, scored: PlanScore) -> None:
        self.known.setdefault(stage, {})[key] = scored
        if scored.score < self._lowest.get(stage, math.inf):
            self._lowest[stage] = scored.score
            self._improvements.append((self.evaluations, stage, scored))

    def close_with(self, stage: str, scored: PlanScore) -> None:
        """End the history on the answer, which the last sizing may have improved."""
        if not self._improvements or self._improvements[-1][2] != scored:
            self._improvements.append((self.evaluations, stage, scored))

    def history(self, objective: Callable[[PlanScore], float]) -> pd.DataFrame:
        """A row for each improvement, and one for the end."""
        rows = [(count, objective(scored), scored.feasible, stage) for count, stage, scored in self._improvements]
        if rows and rows[-1][0] < self.evaluations:
            rows.append((self.evaluations, *rows[-1][1:]))
        return pd.DataFrame(rows, columns=["evaluations", "objective", "feasible", "stage"])
