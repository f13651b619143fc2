"""A sample stands for all states."""

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.studies.sampling import draw_sample, systematic_weights
from pp_facts.studies.state_set import StateSet
from tests.secure_nets import triangle


@pytest.mark.parametrize("seed", range(10))
def test_the_total_is_exact_where_the_sizes_are_the_values(seed):
    rng = np.random.default_rng(seed)
    weight, values = rng.uniform(size=300), rng.lognormal(0.0, 2.0, 300)
    drawn = systematic_weights(weight, values, rng.permutation(300), 20, by_weight=0.0)
    assert np.count_nonzero(drawn) == 20
    assert drawn @ values == pytest.approx(weight @ values, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_a_rough_guess_gives_a_close_total(seed):
    rng = np.random.default_rng(seed)
    weight, guess = rng.uniform(size=2000), rng.lognormal(size=2000)
    values = np.sqrt(guess) + guess
    drawn = systematic_weights(weight, guess, np.argsort(guess), 40, by_weight=0.2)
    assert drawn @ values == pytest.approx(weight @ values, rel=0.02)


def test_a_state_that_holds_most_of_the_stake_stands_for_itself():
    weight, size = np.full(100, 0.01), np.r_[1e4, np.ones(99)]
    drawn = systematic_weights(weight, size, np.arange(100), 10, by_weight=0.2)
    assert drawn[0] == weight[0]
    assert drawn[1:].sum() == pytest.approx(0.99)


def states_of(loads, objective="cost", **options):
    return StateSet.of(pf.Study(triangle(), objective, scenarios={"load_scale": loads}, **options))


def test_without_a_plan_a_sample_costs_what_all_states_do():
    states = states_of(np.linspace(0.4, 1.2, 50))
    sample = draw_sample(states, 6, states.base.cost, required=np.array([17]))
    assert len(sample) == 7 and sample.is_sample and not states.is_sample
    assert sample.base_cost == pytest.approx(states.base_cost)
    assert sample.base.cost == pytest.approx(states.base.cost[sample.positions])
    assert sample.weight[sample.positions == 17] == states.weight[17]


def test_infeasible_states_and_the_normal_states_of_outages_come_along():
    states = states_of([*np.linspace(0.4, 1.2, 30), 4.0], contingencies=[("line", 1)])
    sample = draw_sample(states, 6, np.where(states.table.is_normal, 0.0, 1.0))
    assert not sample.base.feasible.all()
    assert set(states.table.normal[sample.positions]) <= set(sample.positions)


def test_a_worst_case_keeps_the_worst_state_of_each_scenario():
    states = states_of([0.5, 0.7, 0.9], "loadability", contingencies="branches")
    sample = draw_sample(states, 2, np.zeros(len(states)))
    assert len(sample) == 3 < len(states)
    assert sample.cost_of_the_rest == 0


def test_the_same_states_in_another_study():
    loads = np.linspace(0.4, 1.0, 30)
    states = states_of(loads)
    sample = draw_sample(states, 5, states.base.cost)
    changed = sample.in_study(states.study.replace(scenarios={"load_scale": 1.1 * loads}))
    assert changed.base.cost == pytest.approx(states_of(1.1 * loads).base.cost[sample.positions], rel=1e-6)
