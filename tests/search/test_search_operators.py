"""Each operator against its equation."""

import numpy as np
import pytest

from pp_facts.search import Choice, Space
from pp_facts.search import operators as op
from pp_facts.search.incremental import worth_another

N = 20_000
TWO_SLOTS = Space([Choice("tcsc", np.arange(1000), n_settings=1)], 2, 1)
PARENT = np.array([0.2, 0.75, 0.5, 0.6, 0.75, 0.5, 0.5])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_mutation_adds_step_times_noise_and_clips(rng):
    noise = np.array([[1.0, -2.0], [1.0, -2.0]])
    offspring = op.mutate(Space([], 0, 2), np.full((2, 2), 0.5), np.array([0.1, 0.4]), noise, rng)
    assert offspring == pytest.approx(np.array([[0.6, 0.3], [0.9, 0.0]]))


def test_step_sets_the_chance_of_a_site_change_not_its_distance(rng):
    sites = TWO_SLOTS.decode(op.mutate(TWO_SLOTS, PARENT, 0.04, np.ones((N, 7)), rng)).site
    moved = sites != [200, 600]
    assert moved.mean(axis=0) == pytest.approx([0.1, 0.1], abs=0.01)
    assert moved.all(axis=1).mean() == pytest.approx(0.01, abs=0.003)
    assert sites[moved[:, 0] & (sites[:, 0] >= 0), 0].mean() == pytest.approx(500, abs=30)


def test_redraw_fills_an_empty_slot_and_leaves_the_rest(rng):
    genomes = np.tile([0.2, 0.1, 0.5, *PARENT[3:]], (100, 1))
    op.redraw_slots(TWO_SLOTS, genomes, np.tile([True, False], (100, 1)), rng)
    assert (TWO_SLOTS.decode(genomes).kind == 0).all()
    assert (genomes[:, 3:] == PARENT[3:]).all()


def test_subpopulations_have_gaussian_and_cauchy_noise(rng):
    quartiles = np.quantile(op.gaussian_and_cauchy(np.arange(2), N, rng), 0.75, axis=1)
    assert quartiles == pytest.approx([0.6745, 1.0], abs=0.04)


@pytest.mark.parametrize("progress", [0.0, 0.5, 1.0])
def test_non_uniform_mutation_shrinks(rng, progress):
    # The mean of 1 − u^e is e / (1 + e).
    exponent = (1 - progress) ** 2
    moves = op.non_uniform(np.full(N, 0.2), progress, 2.0, rng) - 0.2
    share = exponent / (1 + exponent)
    assert moves.clip(min=0).mean() == pytest.approx(0.8 * share / 2, abs=0.005)
    assert moves.clip(max=0).mean() == pytest.approx(-0.2 * share / 2, abs=0.002)


def test_crossover_swaps_one_segment(rng):
    parents = np.tile([[0.0], [1.0]], (2000, 6))[:-1]
    offspring = op.two_point_crossover(parents, 0.7, rng)
    first, second = offspring[:-1:2], offspring[1::2]
    assert (first + second == 1).all()
    assert first.any(axis=1).mean() == pytest.approx(0.7, abs=0.03)
    assert ((np.diff(first, prepend=0) == 1).sum(axis=1) <= 1).all()
    assert not offspring[-1].any()


@pytest.mark.parametrize(
    ("scores", "shares"),
    [
        ([-5, -3, -2, 1e9, 7, np.inf], [0.75, 0.25, 0, 0, 0, 0]),
        ([2, 2, np.inf], [0.5, 0.5, 0]),
        ([np.inf, np.inf], [0.5, 0.5]),
    ],
)
def test_roulette_follows_fitness(rng, scores, shares):
    drawn = op.roulette(np.array(scores, dtype=float), N, rng)
    assert np.bincount(drawn, minlength=len(scores)) / N == pytest.approx(shares, abs=0.01)


def test_tournament_keeps_the_best_and_sorts_given_many_opponents(rng):
    scores = rng.permutation(20).astype(float)
    assert scores[op.tournament(scores, 5, 5000, rng)].tolist() == [0, 1, 2, 3, 4]
    loose = np.array([scores[op.tournament(scores, 10, 1, rng)] for _ in range(50)])
    assert (loose[:, 0] == 0).all()
    assert loose.max() > 10


def test_fitness_gap():
    assert op.fitness_gap(np.array([1e9, -3, np.inf, -3])).tolist() == [0.5, 0, 0.75, 0]


def test_temperature_accepts_the_median_with_the_given_probability():
    heat = op.temperature(np.array([1, 4, 1e9, np.inf]), 0.01)
    assert op.metropolis_acceptance(np.array([3.0]), heat) == pytest.approx(0.01)


def test_acceptance_favours_the_better_offspring():
    worsening = np.array([-np.inf, -2, 0, 2, np.inf])
    assert op.logistic_acceptance(worsening, 2) == pytest.approx([1, 1 / (1 + 1 / np.e), 0.5, 1 / (1 + np.e), 0])
    assert op.metropolis_acceptance(worsening, 2) == pytest.approx([1, 1, 1, 1 / np.e, 0])
    assert op.logistic_acceptance(worsening, 0) == pytest.approx([1, 1, 0.5, 0, 0])


def test_velocity(rng):
    u1, u2 = np.random.default_rng(0).random((2, 3))
    ones = np.ones(3)
    assert op.velocity(ones, 2 * ones, -3 * ones, 0.9, 1.5, 2.0, rng) == pytest.approx(0.9 + 3 * u1 - 6 * u2)


def test_copying_a_slot_brings_settings_only_with_another_device():
    genomes, source = PARENT[None].copy(), np.array([[0.2, 0.75, 0.9, 0.1, 0.75, 0.9, 0.9]])
    op.copy_slots(TWO_SLOTS, genomes, source, np.array([[True, True]]))
    assert genomes.tolist() == [[0.2, 0.75, 0.5, 0.1, 0.75, 0.9, 0.5]]


def test_tabu_list_is_first_in_first_out(rng):
    tabu = op.TabuList(TWO_SLOTS, 2)
    keys = tabu.keys(TWO_SLOTS.sample(rng, 4))
    for key in keys[:3]:
        tabu.add(key)
    assert tabu.holds(keys).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("optima", "go_on"),
    [
        ([100], True),
        ([100, 100], False),
        ([100, 90, 88], True),
        ([100, 90, 88, 87], True),
        ([100, 90, 88, 87.8], False),
        ([np.inf, np.inf, 90], True),
    ],
)
def test_inc_index(optima, go_on):
    assert worth_another(optima) is go_on
