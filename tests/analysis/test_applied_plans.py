"""Whatever a plan has bought, the net has once it is applied: over seeded objectives, kinds and options."""

import copy

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from tests.advice_nets import RECENT, loop
from tests.secure_nets import preventive

OBJECTIVES = ("cost", "welfare", "losses", "loadability", pf.Transfer(0, 2), "voltage_deviation", "redispatch")
KINDS = ("tcsc", "tcpst", "upfc", "sssc", "svc", "statcom", "capacitor", "reactor", "reconductor", "circuit", "pv")
SEASONS = {"name": ["winter", "summer"], "line.0.max_i_ka": [0.65, 0.55], "load_scale": [1.0, 0.9]}
OPTIONS = (
    {},
    {"scenarios": SEASONS},
    {"scenarios": pf.Scenarios.levels(load=[0.9, 0.7]).with_growth(0.05, 3)},
    {"contingencies": pf.Contingencies([("line", 1), ("line", 0)])},
    {"contingencies": preventive([("line", 2)]), "scenarios": SEASONS},
    {"flow_limit": "apparent", "controls": "all"},
)


def meshed(rng):
    """The loop, with a second way round it and a weak end."""
    net = loop(rng.uniform(380, 480))
    end = pp.create_bus(net, 230, min_vm_pu=0.9, max_vm_pu=1.1)
    for a, km in ((0, 220), (2, 120)):
        pp.create_line_from_parameters(net, a, end, km, 0.05, 0.4, 9, 1.0, max_loading_percent=100)
    pp.create_load(net, end, 60, rng.choice([-20, 70]))
    net.line["max_loading_percent_nminus1"] = 140.0
    return net


@pytest.mark.parametrize("seed", range(len(OBJECTIVES) * len(OPTIONS)))
def test_an_applied_plan_gives_its_own_figure(seed, tmp_path):
    rng = np.random.default_rng(seed)
    objective = OBJECTIVES[seed % len(OBJECTIVES)]
    options = OPTIONS[seed // len(OBJECTIVES)]
    net = meshed(rng)
    if objective == "redispatch":  # the plan changes the losses, and so the slack's schedule: let that cost nothing
        net.poly_cost.loc[0, ["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = 0.0
    kinds = [KINDS[(seed + step) % len(KINDS)] for step in (0, 3, 7)]
    cheap = pf.Economics.recent(price_factor=0.02)
    economics = (None, pf.Economics(price_factor=0.1), cheap, RECENT)[rng.integers(4)]
    search = {"max_devices": 2, "economics": economics, "max_evaluations": 6 if "contingencies" in options else 25}
    plan = pf.allocate(net, objective, devices=kinds, **search, **options)
    assert plan.feasible and len(plan.devices)

    plan.save(tmp_path / "plan.json")
    for own in (plan, pf.load_plan(tmp_path / "plan.json")):
        applied = copy.deepcopy(net)
        own.apply(applied)
        figure = pf.evaluate(applied, objective, **options).objective
        assert (figure, own.after.objective) == pytest.approx((plan.after.objective,) * 2, rel=1e-3, abs=1e-4)
