"""HEA beside section 3.2 of Jirapong's report, step by step. The numbers in brackets are those of its equations."""

import math

import numpy as np
import pytest
from scipy import stats

from pp_facts.search import HEA, Space

GENES = 40


def started(first_scores, seed=0, **parameters):
    """A run whose first generation has been told, and that generation."""
    method = HEA(population=len(first_scores), min_generations=1, stall=None, **parameters)
    method.start(Space([], 0, GENES), np.random.default_rng(seed), None)
    first = method.ask()
    method.tell(np.array(first_scores, float))
    return method, first


def centres(trials):
    """Of the two subpopulations, which take turns in a generation."""
    return [np.median(trials[group::2], axis=0) for group in (0, 1)]


def test_each_subpopulation_mutates_its_best_by_its_own_law():
    """(3.25) and (3.26)."""
    scores = np.ones(400)
    scores[[6, 11]] = 0
    method, first = started(scores, step=0.1, generations=40, rounds=40)
    trials = method.ask()
    for group, law, width in ((0, "norm", 0.008), (1, "cauchy", 0.002)):
        parent = first[(6, 11)[group]]
        inner = np.abs(parent - 0.5) < 0.25
        steps = (trials[group::2] - parent)[:, inner].ravel()
        assert stats.kstest(steps, law, (0, width)).pvalue > 0.01


def test_the_step_falls_by_a_in_each_round_of_ten_generations():
    method, _ = started(np.zeros(200), step=0.01)
    spreads = []
    for _ in range(50):
        trials = method.ask()
        spreads.append(trials[::2].std(axis=0, ddof=1).mean())
        method.tell(np.zeros(200))
    by_round = np.reshape(spreads, (5, 10))
    assert by_round == pytest.approx(np.tile(0.0008 * 0.9 ** np.arange(5)[:, None], 10), rel=0.05)


def test_the_best_trial_becomes_the_current_solution():
    method, _ = started(np.full(200, 5.0), step=0.01)
    trials = method.ask()
    scores = np.full(200, 4.0)
    scores[[8, 3]] = 1, 2
    method.tell(scores)
    moved = [centre - trials[best] for centre, best in zip(centres(method.ask()), (8, 3), strict=True)]
    assert np.abs(moved[0]).mean() < 2e-4 and np.abs(moved[1]).mean() < 1e-4


@pytest.mark.parametrize("worsening", [0.5, 2.0])
def test_a_worse_trial_is_accepted_at_the_first_generations_temperature(worsening):
    """(3.23) and (3.27). The first subpopulation's scores span 4.605, so its temperature is 1."""
    accepted = 0
    for seed in range(600):
        method, first = started([0, 0, -math.log(0.01), 0], seed)
        trials = method.ask()
        method.tell(np.array([worsening, np.inf, np.inf, np.inf]))
        (current, _), _ = method._current()
        assert np.array_equal(current, trials[0]) or np.array_equal(current, first[0])
        accepted += np.array_equal(current, trials[0])
    assert stats.binomtest(accepted, 600, 1 / (1 + math.exp(worsening))).pvalue > 0.01


def test_a_better_trial_that_is_tabu_needs_luck():
    def is_accepted(seed, tabu_size):
        method, _ = started([0, 0, 1e9, 0], seed, step=1e-9, tabu_size=tabu_size)  # every trial repeats its parent
        for score in (-1.0, -2.0):
            method.ask()
            method.tell(np.array([score, np.inf, np.inf, np.inf]))
        return method._current()[1][0] == -2

    assert all(is_accepted(seed, 0) for seed in range(50))
    assert stats.binomtest(sum(is_accepted(seed, 20) for seed in range(200)), 200, 0.5).pvalue > 0.01


def test_reassignment_deals_the_best_solutions_to_all_after_ten_generations():
    """(3.28). The second subpopulation is far worse, and keeps to itself until then."""
    method, _ = started(np.tile([0.0, 100.0], 100), step=0.01)
    for generation in range(1, 12):
        first, second = centres(method.ask())
        assert (np.abs(first - second).max() < 0.02) == (generation > 10)
        method.tell(np.tile([-generation, 100.0 - generation], 100))
