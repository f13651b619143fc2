"""Decoding gives valid plans, and reaches all of them."""

from collections import Counter

import numpy as np
import pytest

from pp_facts.errors import InputError
from pp_facts.search import Choice, Space


def random_space(rng):
    choices = [
        Choice(f"kind{k}", rng.permutation(8)[: rng.integers(7)], rng.choice([None, 0, 1, 2]), rng.integers(4))
        for k in range(rng.integers(5))
    ]
    return Space(choices, int(rng.integers(7)), int(rng.integers(3)))


@pytest.mark.parametrize("seed", range(60))
def test_decoded_plans_are_valid(seed):
    rng = np.random.default_rng(seed)
    space = random_space(rng)
    genomes = np.vstack([space.sample(rng, 60), space.sample(rng, 20).round()])
    before = genomes.copy()
    plans = space.decode(genomes)
    assert np.array_equal(genomes, before)
    assert np.array_equal(plans.operating, genomes[:, space.n_genes - space.n_operating :])
    assert np.array_equal(plans.site < 0, plans.kind < 0)
    for kinds, sites, settings in zip(plans.kind, plans.site, plans.settings, strict=True):
        places = [space.choices[k].places[s] for k, s in zip(kinds, sites, strict=True) if k >= 0]
        assert len(set(places)) == len(places)
        for k, count in Counter(kinds[kinds >= 0]).items():
            assert space.choices[k].max_count is None or count <= space.choices[k].max_count
        for k, values in zip(kinds, settings, strict=True):
            assert not values[space.choices[k].n_settings if k >= 0 else 0 :].any()
    alone = space.decode(genomes[7:8])
    assert np.array_equal(alone.site[0], plans.site[7])


def test_strings_and_repair():
    space = Space([Choice("tcsc", np.array([4, 5]), n_settings=1), Choice("svc", np.array([9]))], 4, 1)
    plans = space.decode([[0.9, 0.5, 0.1, 0.9, 0.5, 0.2, 0.9, 0.5, 0.3, 0.0, 1.0, 0.4, 0.7]])
    assert plans.kind.tolist() == [[0, 0, -1, 1]]
    assert plans.site.tolist() == [[1, 0, -1, 0]]
    assert plans.settings[0, :, 0].tolist() == [0.1, 0.2, 0, 0]
    assert plans.operating.tolist() == [[0.7]]


def test_keys_count_every_plan_once():
    space = Space([Choice("tcsc", np.arange(4)), Choice("upfc", np.arange(4), max_count=1)], 2)
    keys = space.keys(space.sample(np.random.default_rng(0), 5000))
    empty, single, two_tcsc, mixed = 1, 8, 6, 12
    assert len(set(keys)) == empty + single + two_tcsc + mixed


@pytest.mark.parametrize("genomes", [np.zeros(2), np.zeros((1, 3)), np.full((1, 2), np.nan)])
def test_malformed_genomes_are_refused(genomes):
    with pytest.raises(InputError, match=r"shape|NaN"):
        Space([Choice("tcsc", np.arange(4))], 1).decode(genomes)
