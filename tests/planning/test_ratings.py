"""Genes that hold each device's rating, while an OPF picks the dispatch and the settings."""

import numpy as np
import pytest

import pp_facts as pf
from tests import reference_opf
from tests.secure_nets import APPARENT, triangle


class Asks:
    """One genome."""

    def __init__(self, *genome):
        self.genome = genome

    def start(self, space, rng, budget):
        self.left = [np.array([self.genome])]

    def ask(self):
        return self.left.pop() if self.left else None

    def tell(self, scores):
        pass


def test_a_genome_costs_ipopts_opf_within_its_ratings_plus_their_price():
    path = reference_opf.pglib("case30_ieee")
    net, case = pf.networks.from_matpower(path), reference_opf.read_case(path)
    devices = [pf.Candidates("svc", [20]), pf.Candidates("upfc", [0])]
    # The UPFC comes first: (site, kind, series, shunt), and then the SVC.
    method = Asks(0, 0.9, 0.2, 0.5, 0, 0.5, 0.1, 0.7)
    plan = pf.allocate(net, devices=devices, max_devices=2, method=method, evaluator="rating", **APPARENT)

    sized = [
        {"kind": "upfc", "branch": 0, "max_vm_series_pu": 0.02, "max_q_shunt_mvar": 15.0},
        {"kind": "svc", "bus": 20, "min_q_mvar": -10.0, "max_q_mvar": 10.0},
    ]
    prices = pf.Economics()
    investment = prices.investment("upfc", 0.02 * case["branch"][0, reference_opf.RATE_A] + 15) + prices.investment(
        "svc", 10
    )
    assert plan.search_objective == pytest.approx(reference_opf.solve(case, sized).cost + prices.hourly(investment))
    assert plan.objective < plan.search_objective  # an OPF then sizes that plan
    assert plan.evaluations == 1


@pytest.mark.parametrize("devices", ["tcsc", "capacitor", "reconductor"])
def test_no_genome_exceeds_the_budget_and_the_best_is_near_the_default_search(devices):
    search = {"devices": ["tcsc", devices], "max_devices": 1, "budget": 4e5}
    best = pf.allocate(triangle(), **search)
    plan = pf.allocate(triangle(), evaluator="rating", max_evaluations=300, **search)
    assert 'With evaluator="rating", "auto" runs GA.' in plan.notes
    assert plan.investment <= 4e5
    assert best.objective - 1e-4 * best.gain <= plan.search_objective <= best.objective + 0.02 * best.gain


def test_many_states_are_sampled_and_the_best_genome_is_then_scored_on_all():
    levels = pf.Scenarios.levels(load=np.linspace(0.6, 1.0, 80).tolist())
    tcsc = pf.Candidates("tcsc", [1])
    plan = pf.allocate(triangle(), devices=tcsc, method=Asks(0, 0.9, 0.5), evaluator="rating", scenarios=levels)
    assert "of 80 states" in plan.standing_detail and plan.history.stage.str.startswith("genomes, sample").any()
    net = triangle()
    pf.create_tcsc(net, 1, max_compensation=0.35)
    rating = plan.devices.rating_mvar[0] * 0.35 / plan.devices.max_compensation[0]
    charge = pf.Economics().hourly(pf.Economics().investment("tcsc", rating))
    assert plan.search_objective == pytest.approx(pf.evaluate(net, scenarios=levels).objective + charge)
