"""The population methods, driven through ask and tell on problems with known optima."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from pp_facts.errors import InputError
from pp_facts.search import EP, GA, HEA, IEP, PSO, TS, TSSA, Choice, Incremental, RandomSearch, Space

LEARNERS = [GA, EP, PSO, TS, TSSA, IEP, HEA]
POPULATIONS = [*LEARNERS, RandomSearch]
SITES = Space([Choice("tcsc", np.arange(40))], 3)
MIXED = Space(
    [Choice("upfc", np.arange(9), 2, 3, 0.1), Choice("svc", np.arange(9, 12), None, 1)], 3, 4, np.full(4, 0.3)
)
# Sites 7, 19 and 31 are the best of 10,701 plans. The last entry is for an empty slot.
WORTH = np.append(np.random.default_rng(0).random(40), 0)
WORTH[[7, 19, 31]] = 9, 5, 3


def site_score(plans):
    return -WORTH[plans.site].sum(axis=1)


def mixed_score(plans):
    score = site_score(plans) + plans.settings.sum(axis=(1, 2)) + plans.operating.sum(axis=1)
    return np.where(plans.operating[:, 0] > 0.7, np.inf, score + 1e9 * (plans.operating[:, 1] < 0.2))


def run(method, space, score, budget=None, seed=0):
    """All genomes asked and their scores."""
    method.start(space, np.random.default_rng(seed), budget)
    asked, scores = [], []
    while (budget is None or sum(map(len, asked)) < budget) and (genomes := method.ask()) is not None:
        asked.append(genomes)
        scores.append(score(space.decode(genomes)))
        method.tell(scores[-1])
    return np.vstack(asked), np.concatenate(scores)


def constant(value):
    return lambda plans: np.full(len(plans.kind), value)


@pytest.mark.parametrize("method", [*(cls() for cls in POPULATIONS), Incremental(EP())], ids=lambda m: m.name)
@pytest.mark.filterwarnings("error")
def test_a_seed_repeats_a_run_and_leaves_the_parameters_alone(method):
    parameters = dataclasses.asdict(method), repr(method)
    first, other, again = (run(method, MIXED, mixed_score, 300, seed)[0] for seed in (1, 2, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert ((first >= 0) & (first <= 1)).all()
    assert (dataclasses.asdict(method), repr(method)) == parameters
    assert np.array_equal(pickle.loads(pickle.dumps(method)).ask(), method.ask())


@pytest.mark.parametrize("cls", LEARNERS)
def test_finds_the_best_three_sites_without_repeats(cls):
    genomes, scores = run(cls(), SITES, site_score, 500)
    assert scores.min() == -17
    assert len(set(SITES.keys(genomes))) > 0.98 * len(genomes)


@pytest.mark.parametrize("cls", LEARNERS)
def test_reaches_a_penalised_boundary(cls):
    # A fractional knapsack: the ten most valuable genes go to 1, for 205.
    def score(plans):
        x = plans.operating
        return -x @ np.arange(1, 26) + 1e6 * (x.sum(axis=1) - 10).clip(min=0) ** 2

    space = Space([], 0, 25)
    assert run(cls(), space, score)[1].min() < -180 < run(RandomSearch(), space, score)[1].min()


@pytest.mark.parametrize("cls", POPULATIONS)
@pytest.mark.parametrize("space", [MIXED, Space([], 0), Space([], 2), Space([], 0, 1), Space(SITES.choices, 1)])
@pytest.mark.filterwarnings("error")
def test_survives_when_nothing_converges(cls, space):
    genomes, _ = run(cls(population=5, generations=4), space, constant(np.inf))
    assert len(genomes) == (20 if space.n_genes else 5)
    assert np.isfinite(genomes).all()


def test_stopping_rules():
    assert len(run(HEA(stall=None), MIXED, constant(1.0))[0]) == 12_000
    assert len(run(HEA(population=4, stall=3), SITES, constant(1.0))[0]) == 4 * (1 + 3)
    assert len(run(HEA(population=4, generations=40, stall=3), MIXED, constant(1.0))[0]) == 4 * (30 + 3)
    assert len(run(GA(generations=None), MIXED, constant(1.0), 5000)[0]) == 5000


@pytest.mark.parametrize(("method", "size"), [(EP(), 10), (EP(min_generations=1), 30)])
def test_small_budget_shrinks_the_population(method, size):
    method.start(SITES, np.random.default_rng(0), 300)
    assert len(method.ask()) == size


@pytest.mark.parametrize(("method", "radius"), [(TS(), 1 / 25), (TSSA(), 0.2 * 0.8**2)])
def test_neighbourhood_follows_its_schedule(method, radius):
    genomes, _ = run(method, Space([], 0, 30), constant(1.0))
    assert np.ptp(genomes[25 * 30 : 26 * 30], axis=0).max() == pytest.approx(2 * radius, rel=0.03)


def test_tabu_search_leaves_an_optimum():
    method, space = TS(population=20, generations=3), Space([Choice("tcsc", np.arange(2))], 1)
    method.start(space, np.random.default_rng(0), None)
    visited = []
    while (genomes := method.ask()) is not None:
        method.tell(np.array([0.0, 1.0, 2.0])[space.decode(genomes).site[:, 0]])
        visited.append(method._current_score)
    assert visited[:2] == [0, 1]


def test_iep_divides_the_first_gene_between_subpopulations():
    genomes, _ = run(IEP(subpopulations=3, generations=1), MIXED, mixed_score)
    assert ((genomes[:, 0] * 3).astype(int) == np.arange(30) % 3).all()


def test_ep_removes_idle_upfcs():
    def least_voltage(threshold):
        plans = MIXED.decode(run(EP(upfc_threshold_pu=threshold), MIXED, mixed_score, 300)[0])
        return 0.1 * plans.settings[plans.kind == 0, 0].min()

    assert least_voltage(0.0) < 0.04 <= least_voltage(0.04)


def test_split_ranges():
    plans = MIXED.decode(run(TSSA(split_ranges=True), MIXED, mixed_score, 300)[0])
    share = (plans.settings[..., 0] * 3 - np.arange(3))[plans.kind >= 0]
    assert (share.min(), share.max()) == pytest.approx((0, 1), abs=0.1)


def test_start_from_base():
    plans = MIXED.decode(run(PSO(start_from_base=True, generations=1), MIXED, mixed_score)[0])
    assert (plans.kind[0] == -1).all()
    assert (plans.operating[0] == 0.3).all()


def test_incremental_stops_when_the_index_falls():
    space, method = Space(SITES.choices, 8), Incremental(GA())
    genomes, _ = run(method, space, site_score, 2000)
    # INC is 5/9, then 3/5, then under 1/3.
    assert method.optima[:4] == [0, -9, -14, -17]
    assert len(method.optima) == 5
    assert (space.decode(genomes).kind[:, 4:] == -1).all()


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (GA, "population", 1),
        (GA, "crossover_rate", 1.5),
        (EP, "generations", 2.5),
        (EP, "upfc_threshold_pu", np.nan),
        (PSO, "min_inertia", 0.95),
        (TS, "tabu_size", -1),
        (TSSA, "acceptance", 1),
        (IEP, "subpopulations", 31),
        (HEA, "cooling", "fast"),
        (HEA, "split_ranges", "no"),
        (Incremental, "method", "ep"),
    ],
)
def test_bad_parameters_are_named(cls, name, value):
    with pytest.raises(InputError, match=name):
        cls(**{name: value})


def test_misuse_is_refused():
    with pytest.raises(TypeError, match="popsize"):
        HEA(popsize=30)
    with pytest.raises(InputError, match="max_evaluations"):
        run(GA(generations=None), SITES, site_score)
    with pytest.raises(InputError, match="one score for each"):
        run(GA(), SITES, lambda plans: np.zeros(3))


def test_the_manuals_own_method_works():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    code = re.search(r"## Your own method.*?```python\n(.*?)```", page, re.DOTALL)[1]
    names = {}
    exec(code, names)
    assert run(names["HillClimb"](), SITES, site_score)[1].min() == -17
