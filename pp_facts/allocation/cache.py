"""The one place where evaluations are counted, cached, limited and reported."""

import math
import sys
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import pandas as pd
from tqdm import tqdm

from pp_facts.allocation.checkpoint import Checkpoint
from pp_facts.investment.sizing import PlanScore

# Work between two looks at the clock.
_SLICE_SECONDS = 0.25


class Stop(Exception):
    """A limit has ended the search. The message says which."""


class EvaluationCache:
    """Keys are a stage and whatever identifies a candidate in it."""

    def __init__(
        self,
        max_evaluations: int | None = None,
        deadline: float = math.inf,
        progress: bool | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.most = math.inf if max_evaluations is None else max_evaluations
        self.deadline = deadline
        self.checkpoint = checkpoint
        self.known: dict[str, dict[Any, PlanScore]] = {}
        self.evaluations = 0
        self._improvements: list[tuple[int, str, PlanScore]] = []
        self._lowest: dict[str, float] = {}
        self._slice = 8
        self._bar = tqdm(total=max_evaluations, unit=" plans", desc="allocate", **bar_options(progress))

    def __enter__(self) -> "EvaluationCache":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self.checkpoint:
            self.checkpoint.save()

    def scores(
        self, stage: str, keys: Sequence[Hashable], compute: Callable[[list[int]], list[PlanScore]], sliced: bool = True
    ) -> list[PlanScore]:
        """The score of each key. `compute` receives the positions of those that are new."""
        known = self.known.setdefault(stage, {})
        new = list({key: i for i, key in reversed(list(enumerate(keys))) if key not in known}.values())
        new.sort()
        while new:
            self.check()
            count = int(min(self._slice if sliced else len(new), self.most - self.evaluations))
            positions, new, began = new[:count], new[count:], time.perf_counter()
            results = (
                {i: self.checkpoint.get(stage, keys[i]) for i in positions}
                if self.checkpoint
                else dict.fromkeys(positions)
            )
            if missing := [i for i, result in results.items() if result is None]:
                results.update(zip(missing, compute(missing), strict=True))
                took = time.perf_counter() - began
                self._slice = int(
                    min(max(2, len(missing) * _SLICE_SECONDS / took), max(self._slice, 4 * len(missing)), 4096)
                )
            for i in positions:
                self._note(stage, keys[i], results[i])  # type: ignore[arg-type]
            self._bar.update(len(positions))
            if self.checkpoint:
                self.checkpoint.save_if_due()
        return [known[key] for key in keys]

    def check(self) -> None:
        if self.evaluations >= self.most:
            raise Stop("max_evaluations")
        if time.perf_counter() >= self.deadline:
            raise Stop("time_limit")

    def give(self, stage: str, key: Hashable, scored: PlanScore) -> None:
        """Enter a score that is no evaluation: that of the net as it stands."""
        self.evaluations -= 1
        self._note(stage, key, scored, keep=False)

    def _note(self, stage: str, key: Hashable, scored: PlanScore, keep: bool = True) -> None:
        self.known.setdefault(stage, {})[key] = scored
        self.evaluations += 1
        if self.checkpoint and keep:
            self.checkpoint.put(stage, key, scored)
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
        rows += [(self.evaluations, *rows[-1][1:])] if rows and rows[-1][0] < self.evaluations else []
        return pd.DataFrame(rows, columns=["evaluations", "objective", "feasible", "stage"])


def bar_options(progress: bool | None) -> dict[str, Any]:
    """For tqdm. Unless asked for, a bar shows after a second, in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return {
        "leave": False,
        "delay": 0.0 if progress else 1.0,
        "disable": not (watched if progress is None else progress),
    }
