"""Every option works with every other, or is refused by name.

Seeded studies are drawn until each pair of values has met in one that runs, or has been refused by itself.
"""

import itertools
import math
import re
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.studies.definition import option_names, split_arguments
from tests.secure_nets import preventive, triangle

SITES = [pf.Candidates("tcsc", [1]), pf.Candidates("svc", [1])]
# By argument: its values by name, the usual one first.
VALUES = {
    "objective": {
        "cost": "cost",
        "welfare": "welfare",
        "redispatch": "redispatch",
        "losses": "losses",
        "voltage_deviation": "voltage_deviation",
        "weighted": pf.Weighted({"cost": 1, "losses": 20, "voltage_deviation": 100}),
        "loadability": "loadability",
        "transfer": pf.Transfer([0], [2]),
        "custom": lambda state: state.cost,
    },
    "scenarios": {
        "one": None,
        "levels": pf.Scenarios.levels(load=[1.0, 0.8]),
        "years": pf.Scenarios.levels(load=[0.9]).with_growth(0.05, 2),
    },
    "contingencies": {"none": None, "corrective": [("line", 3)], "preventive": preventive([("line", 3)])},
    "flow_limit": {"current": "current", "apparent": "apparent"},
    "loading_margin": {"none": None, "some": 0.02},
    "shedding_price": {"none": None, "some": 400.0},
    "controls": {"none": None, "all": "all"},
    "violation_price": {"none": None, "some": 300.0},
    "commitment": {"fixed": "fixed", "relaxed": "relaxed"},
    "devices": {
        "facts": SITES,
        "converter": pf.Candidates("upfc", [1]),
        "reconductor": [pf.Candidates("reconductor", [0]), pf.Candidates("capacitor", [2])],
    },
    "economics": {"papers": pf.Economics(), "recent": pf.Economics.recent(), "free": None},
    "budget": {"none": None, "some": 3e5},
    "method": {
        "auto": "auto",
        "gap": pf.search.Auto(gap=0.05),
        "exhaustive": "exhaustive",
        "ga": pf.search.GA(population=4, generations=2),
        "mincut": "mincut",
    },
    "evaluator": {"opf": "opf", "rating": "rating", "pf": "pf"},
    "engine": {"numba": "numba", "pandapower": "pandapower"},
    "checkpoint": {"none": None, "file": "run.json"},
}
PAIRS = [
    ((first, a), (second, b))
    for first, second in itertools.combinations(VALUES, 2)
    for a, b in itertools.product(VALUES[first], VALUES[second])
]
WORST_CASES = ("loadability", "transfer")
# The pairs that do not go together, by the words with which each side is refused.
REFUSED = {
    **{(("objective", name), ("loading_margin", "some")): (name, "loading_margin") for name in WORST_CASES},
    (("objective", "custom"), ("contingencies", "preventive")): ("custom", "reventive"),
    **{
        (("objective", name), ("shedding_price", "some")): ("objective", "shedding_price")
        for name in (*WORST_CASES, "losses", "voltage_deviation", "custom")
    },
    (("objective", "custom"), ("violation_price", "some")): ("custom", "violation_price"),
    (("contingencies", "preventive"), ("engine", "pandapower")): ("preventive", "engine"),
    (("violation_price", "some"), ("engine", "pandapower")): ("violation_price", "engine"),
    (("devices", "reconductor"), ("evaluator", "pf")): ("reconductor", "evaluator"),
    (("economics", "free"), ("budget", "some")): ("economics", "budget"),
    (("method", "gap"), ("evaluator", "pf")): ("gap", "evaluator"),
    (("method", "gap"), ("engine", "pandapower")): ("gap", "engine"),
    (("method", "exhaustive"), ("evaluator", "pf")): ("exhaustive", "evaluator"),
    (("method", "gap"), ("evaluator", "rating")): ("gap", "evaluator"),
    (("method", "exhaustive"), ("evaluator", "rating")): ("exhaustive", "evaluator"),
    (("evaluator", "rating"), ("engine", "pandapower")): ("rating", "engine"),
    **{
        (("objective", name), ("engine", "pandapower")): ("voltage deviation", "engine")
        for name in ("voltage_deviation", "weighted")
    },
}
# With pandapower's OPF, a population method holds the settings as genes, and so cannot try a line either.
REFUSED_TRIPLE = {("devices", "reconductor"), ("method", "ga"), ("engine", "pandapower")}


def small_net():
    """Congested, with a shunt to switch and a line that can be lost."""
    net = triangle()
    net.gen[["p_mw", "min_p_mw"]] = 60.0, 5.0
    pp.create_line_from_parameters(net, 0, 1, 60, 0.05, 0.4, 9, 1, max_loading_percent=100)
    pp.create_shunt(net, 1, q_mvar=-2.0, step=0, max_step=1)
    return net


def pairs_in(case):
    return set(itertools.combinations(case.items(), 2))


@cache
def covering_cases():
    """Each takes the most open pairs that any of some random studies does."""
    rng = np.random.default_rng(0)
    still_open = [pair for pair in PAIRS if pair not in REFUSED]
    cases = []
    while still_open:
        drawn = []
        while len(drawn) < 30:
            case = {name: list(values)[rng.integers(len(values))] for name, values in VALUES.items()}
            case |= dict(still_open[0])
            if not pairs_in(case) & REFUSED.keys() and not set(case.items()) >= REFUSED_TRIPLE:
                drawn.append(case)
        cases.append(max(drawn, key=lambda case: len(pairs_in(case).intersection(still_open))))
        covered = pairs_in(cases[-1])
        still_open = [pair for pair in still_open if pair not in covered]
    return cases


def arguments_of(case):
    return {name: values[case.get(name, next(iter(values)))] for name, values in VALUES.items()}


def test_every_option_of_a_study_takes_part():
    assert set(option_names()) <= set(VALUES)


@pytest.mark.parametrize("case", covering_cases(), ids=lambda case: "-".join(case.values()))
@pytest.mark.filterwarnings("ignore")
def test_options_work_together(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = small_net()
    arguments = arguments_of(case)
    plan = pf.allocate(net, max_devices=1, max_evaluations=8, **arguments)
    assert plan.feasible, plan.reason
    assert plan.investment <= (arguments["budget"] or math.inf)
    assert (tmp_path / "run.json").exists() == (case["checkpoint"] == "file")

    # The same study, with the devices as part of the net, comes to the same figure.
    of_study, _ = split_arguments(arguments)
    has_own_dispatch = (case["objective"], case["evaluator"]) == ("custom", "pf")
    if not has_own_dispatch:
        assert plan.base_objective == pytest.approx(pf.evaluate(net, **of_study).objective, rel=1e-6)
        plan.apply(net)
        assert pf.evaluate(net, **of_study).objective == pytest.approx(plan.after.objective, rel=1e-3, abs=1e-3)
    plan.save("plan.json")
    assert str(pf.load_plan("plan.json")) == str(plan)


@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: "-".join(value for _, value in pair))
def test_the_others_are_refused_by_name(pair):
    with pytest.raises(pf.InputError) as refusal:
        pf.allocate(small_net(), **arguments_of(dict(pair)))
    assert all(re.search(word, str(refusal.value)) for word in REFUSED[pair])
