"""A search on a sample of the states ends at the plan for all of them."""

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.analysis import evaluation
from pp_facts.planning import samples
from pp_facts.studies import chunks
from pp_facts.studies.sampling import draw_sample
from tests.conftest import change_settings


def hours_of_load_and_fuel(count, seed=0):
    rng = np.random.default_rng(seed)
    return pf.Scenarios({"load_scale": rng.uniform(0.6, 1.0, count), "gen.0.cost_scale": rng.uniform(0.6, 1.4, count)})


FEW_SITES = {"devices": pf.Candidates("tcsc", [0, 1, 3, 5]), "max_devices": 1}


@pytest.fixture
def long_from_now(monkeypatch):
    def switch():
        change_settings(monkeypatch, chunks, nodes_in_memory=0)
        change_settings(monkeypatch, samples, finalists_states=(40, 40))

    monkeypatch.setattr(evaluation, "USUAL_STATES", 2)
    return switch


def test_a_sample_finds_the_plan_of_all_hours_in_any_order(long_from_now):
    net = pf.networks.case30_ieee()
    hours = hours_of_load_and_fuel(300)
    best = pf.allocate(net, scenarios=hours, method="exhaustive", **FEW_SITES)
    long_from_now()
    plan = pf.allocate(net, scenarios=hours, **FEW_SITES)
    shuffled = pf.allocate(net, scenarios=hours.subset(np.random.default_rng(1).permutation(300)), **FEW_SITES)
    assert "chosen on 40 of 300 states" in plan.standing_detail
    assert 0.995 * best.gain < plan.gain < 1.0001 * best.gain
    assert shuffled.gain == pytest.approx(plan.gain, rel=1e-6)

    plan.apply(net)
    assert pf.evaluate(net, scenarios=hours).objective == pytest.approx(plan.after.objective, rel=1e-6)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_state_that_the_sample_lacks_is_mended_too(long_from_now, monkeypatch, is_long):
    net = pf.networks.case30_ieee()
    hours = pf.Scenarios({"load_scale": np.r_[np.full(99, 0.7), 1.1]})
    if is_long:
        long_from_now()
    with monkeypatch.context() as blind:

        def without_the_worst(states, count, at_stake, order, required):
            if len(required):
                return draw_sample(states, count, at_stake, order, required)
            return states.take(np.arange(2), np.full(2, 0.5))

        blind.setattr(samples, "draw_sample", without_the_worst)
        plan = pf.allocate(net, scenarios=hours, economics=pf.Economics(price_factor=1e3), **FEW_SITES)
    assert not plan.before.feasible
    assert plan.feasible


@pytest.mark.parametrize(("kept", "warns"), [(40, False), (2, True)])
def test_a_plan_on_reduced_hours_is_checked_on_all(kept, warns, monkeypatch):
    monkeypatch.setattr(evaluation, "USUAL_STATES", 2)
    net = pf.networks.case30_ieee()
    hours = hours_of_load_and_fuel(120)
    reduced = hours.reduce(kept, net) if kept > 2 else hours.subset([0, 1])
    reduced.full = hours
    plan = pf.allocate(net, scenarios=reduced, economics=None, **FEW_SITES)
    (note,) = (note for note in plan.notes if "all 120 hours" in note)
    without = pf.evaluate(net, scenarios=hours).figures["objective"]
    plan.apply(net)
    gain = without - pf.evaluate(net, scenarios=hours).figures["objective"]
    assert f"gains {gain:,.2f} per h, and {plan.gain:,.2f} on the {kept}" in note
    assert note.startswith("Warning") == warns == (abs(gain / plan.gain - 1) > 0.1)
