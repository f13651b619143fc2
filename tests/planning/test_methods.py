"""Every method with every objective, evaluator and engine; users' own; filters; comparisons."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.grid.powerflow.replay import replay
from pp_facts.investment.candidates import as_candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.siting import loss_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.genomes.codec import Codec, DeviceGenes
from pp_facts.planning.genomes.dispatch import DispatchGenes
from pp_facts.planning.genomes.pandapower_flows import pandapower_power_flows
from pp_facts.planning.genomes.scorer import GenomeScorer
from pp_facts.planning.pandapower_engine import with_pandapower_opf
from pp_facts.studies.state_set import StateSet

POPULATION = ["ga", "ep", "pso", "ts", "tssa", "iep", "hea"]
APPARENT = {"flow_limit": "apparent"}
TRANSFER = pf.Transfer([1, 21], [14, 16, 18])


def highest_voltage(state):
    return state.vm_pu.max()


OBJECTIVES = ["cost", "welfare", "losses", "loadability", TRANSFER, highest_voltage]


@pytest.fixture(scope="module")
def net():
    return pf.networks.jirapong30()


@pytest.mark.parametrize("evaluator", ["opf", "pf"])
@pytest.mark.parametrize("method", POPULATION)
def test_each_method_with_each_objective(net, method, evaluator):
    for objective in OBJECTIVES:
        plan = pf.allocate(net, objective, method=method, evaluator=evaluator, max_evaluations=24)
        assert plan.feasible
        assert plan.evaluations == 24
        assert plan.gain >= 0


@pytest.mark.parametrize("evaluator", ["opf", "pf"])
@pytest.mark.parametrize(("method", "objective"), list(zip(POPULATION, [*OBJECTIVES, "cost"], strict=True)))
def test_each_method_on_the_pandapower_engine(net, method, objective, evaluator):
    plan = pf.allocate(
        net,
        objective,
        devices=["tcsc", "svc"],
        method=method,
        evaluator=evaluator,
        engine="pandapower",
        max_evaluations=3,
    )
    assert plan.feasible
    assert plan.evaluations == 3


def scorer_of(net, objective, by_flows, stock, kinds=None, **study):
    states = StateSet.of(pf.Study(net, objective, **study))
    sizer = Sizer(
        with_pandapower_opf(states) if stock and not by_flows else states,
        Catalogue(states, as_candidates(kinds)),
        pf.Economics(),
    )
    codec = Codec(sizer, 2, DeviceGenes.SETTINGS, DispatchGenes(states) if by_flows else None)
    return GenomeScorer(codec, pandapower_power_flows if stock and by_flows else None)


def mild_genomes(space, count):
    rng = np.random.default_rng(3)
    genomes = space.sample(rng, count)
    space.strings(genomes)[..., 2:] = rng.uniform(0.48, 0.52, space.strings(genomes)[..., 2:].shape)
    genomes[:, space.n_genes - space.n_operating :] = space.start
    return genomes


@pytest.mark.parametrize("objective", ["cost", "losses", "loadability", TRANSFER])
def test_both_engines_give_the_same_opf_scores(net, objective):
    ours, theirs = (scorer_of(net, objective, False, stock, ["tcsc", "tcpst", "svc"]) for stock in (False, True))
    genomes = mild_genomes(ours.codec.space, 3)
    for mine, other in zip(ours.score(genomes), theirs.score(genomes), strict=True):
        assert mine.feasible
        assert other.cost == pytest.approx(mine.cost, rel=2e-4)


@pytest.mark.parametrize("objective", ["cost", TRANSFER])
def test_fitness_is_that_of_pandapowers_power_flow(net, objective):
    scorer = scorer_of(net, objective, True, False, ["tcsc", "tcpst", "upfc", "svc", "statcom"])
    for genome in mild_genomes(scorer.codec.space, 4):
        (scored,), (plan, _, solution) = scorer.score(genome[None]), scorer.answer(genome)
        devices = tuple(map(scorer.codec.sizer.catalogue.device, plan))
        solved = replay(solution.whole.point(0, devices)).net
        np.testing.assert_allclose(solved.res_bus.vm_pu, solution.whole.vm[0, :30], atol=1e-7)
        overload = np.maximum(solved.res_line.loading_percent / 100 - 1, 0) * solved.line.max_i_ka * 135 * 3**0.5 / 100
        assert scored.violation >= (overload**2).sum() - 1e-9
        assert scored.feasible == (
            scored.score < scored.cost + 1e-3 * scored.investment + 1e-3 and scored.violation == 0
        )
        if objective == "cost":
            costs = solved.poly_cost.set_index(["et", "element"])
            p = np.array([solved[f"res_{et}"].p_mw[element] for et, element in costs.index])
            assert scored.cost == pytest.approx((costs.cp1_eur_per_mw * p + costs.cp2_eur_per_mw2 * p**2).sum())


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"scenarios": pf.Scenarios.levels(load=[1.0, 0.8])},
        {"contingencies": [("line", 3), ("gen", 1)]},
        {"loading_margin": 0.05},
    ],
    ids=["one state", "scenarios", "outages", "margin"],
)
def test_the_optimum_as_a_genome_scores_the_optimum(net, study):
    scorer = scorer_of(net, "cost", True, False, **study)
    space = scorer.codec.space
    genome = np.r_[np.zeros(space.n_genes - space.n_operating), space.start]
    (scored,) = scorer.score(genome[None])
    assert scored.violation < 1e-9
    assert scored.cost == pytest.approx(pf.evaluate(net, **study).objective, rel=1e-5)


def test_power_flow_search_comes_close_to_the_opf_and_is_repaired_by_it():
    plan = pf.allocate(
        pf.networks.case30_ieee(),
        devices="tcsc",
        max_devices=1,
        method="pso",
        evaluator="pf",
        economics=None,
        **APPARENT,
    )
    assert plan.objective <= plan.search_objective < plan.objective * 1.01
    assert plan.objective < 7600


@pytest.mark.parametrize("evaluator", ["opf", "rating", "pf"])
def test_same_seed_same_plan_on_any_number_of_threads(evaluator):
    net, states = (
        pf.networks.case30_ieee(),
        pf.Scenarios.levels(load=np.linspace(0.8, 1, 20 if evaluator == "pf" else 3).tolist()),
    )
    runs = [
        pf.allocate(net, method="hea", evaluator=evaluator, scenarios=states, max_evaluations=60, seed=seed, n_jobs=n)
        for seed, n in ((1, 1), (1, 3), (2, 1))
    ]
    assert runs[0].devices.equals(runs[1].devices)
    assert runs[0].history.equals(runs[1].history)
    assert not runs[0].history.equals(runs[2].history)


class TriesTheSame:
    """A user's method that is no subclass, and asks for five genomes over and over."""

    def start(self, space, rng, budget):
        self.genomes, self.told = space.sample(rng, 5), []

    def ask(self):
        return self.genomes if len(self.told) < 4 else None

    def tell(self, scores):
        self.told.append(scores)


def test_own_method_and_repeats_come_from_the_cache(net):
    method = TriesTheSame()
    plan = pf.allocate(net, method=method)
    assert len(method.told) == 4
    assert plan.evaluations == 5
    assert plan.method == "TriesTheSame"


def test_own_objective_is_optimised_by_power_flows(net):
    plan = pf.allocate(net, highest_voltage, method="pso", evaluator="pf", max_evaluations=1500)
    assert plan.feasible
    assert plan.objective == pytest.approx(plan.solved_net().res_bus.vm_pu.max())
    assert plan.objective <= plan.base_objective < pf.evaluate(net, highest_voltage).objective - 0.01


def test_own_objective_reads_result_tables_and_auto_tries_all_sites(net):
    plan = pf.allocate(
        net,
        lambda solved: solved.res_line.loading_percent[9],
        devices=pf.Candidates("svc", [3, 7, 20, 29]),
        max_devices=1,
        economics=None,
    )
    assert plan.objective == pytest.approx(plan.solved_net().res_line.loading_percent[9])
    assert plan.devices.element[0] == 7
    with pytest.raises(pf.InputError, match="must return a number"):
        pf.evaluate(net, lambda solved: solved.res_bus.vm_pu)


def test_ep_removes_upfcs_under_its_threshold():
    net, devices = pf.networks.case30_ieee(), pf.Candidates("upfc", [0, 1, 3])
    kept, pruned = (
        pf.allocate(net, devices=devices, method=pf.search.EP(upfc_threshold_pu=least)) for least in (0.0, 0.05)
    )
    assert kept.devices.vm_series_pu.min() < 0.05 <= pruned.devices.vm_series_pu.min()


def test_minimum_cut_of_nguyen():
    net = pf.networks.nguyen14()
    cut = pf.minimum_cut(net, "welfare", **APPARENT)
    branches = cut.branches.set_index("name")
    assert branches.overloaded["line 6-13"]
    assert branches.candidate["line 6-12"]
    # The paper's third line, 6-11, carries 42 MVA where 9-14 closes the same cut with 25.
    assert "line 6-11" not in branches.index
    assert branches.limit_mva["line 9-14"] == pytest.approx(25)
    plain = pf.minimum_cut(net, "welfare", through_overloads=False, **APPARENT)
    assert plain.branches.empty
    assert plain.capacity_mva == pytest.approx(net.load.max_p_mw.sum())


def test_plain_minimum_cut_is_the_smallest_of_all():
    net = pf.networks.cai10()
    net.line["max_loading_percent"] = 40.0
    limits = 0.4 * net.line.max_i_ka * 380 * 3**0.5
    supply = np.bincount([*net.gen.bus, 0], [*net.gen.max_p_mw, 150], 10)
    demand, sides = (np.bincount(net.load.bus, net.load.max_p_mw, 10), (np.arange(1024)[:, None] >> np.arange(10)) & 1)
    capacities = (
        (sides[:, net.line.from_bus] != sides[:, net.line.to_bus]) @ limits + (1 - sides) @ supply + sides @ demand
    )
    assert pf.minimum_cut(net, through_overloads=False).capacity_mva == pytest.approx(capacities.min())


def test_loss_sensitivity_is_the_slope_of_the_power_flows_losses(net):
    states = StateSet.of(pf.Study(net, "cost"))
    sensitivities = loss_sensitivities(states, Catalogue(states, [pf.Candidates("svc", [7, 29])]))
    for bus, found in zip((7, 29), sensitivities, strict=True):
        solved = pf.evaluate(net).solved_net()
        before = solved.res_line.pl_mw.sum()
        pp.create_shunt(solved, bus, -0.01)
        pp.runpp(solved, tolerance_mva=1e-11)
        assert found == pytest.approx(abs(before - solved.res_line.pl_mw.sum()) / 0.01 * 100, rel=0.01)


@pytest.mark.parametrize("inner", ["auto", "ga", pf.search.PSO(population=6)])
def test_filters_confine_any_method(inner):
    net = pf.networks.nguyen14()
    plan = pf.allocate(
        net, "welfare", devices="tcsc", economics=None, method=pf.search.MinCut(inner), max_evaluations=30, **APPARENT
    )
    assert {"line 6-12"} <= set(plan.devices.site) <= {"line 6-12", "line 2-4"}
    plan = pf.allocate(
        net,
        "welfare",
        devices="tcsc",
        economics=None,
        method=pf.search.Sensitivity(inner, count=2),
        max_evaluations=30,
        **APPARENT,
    )
    assert 0 < plan.evaluations <= 3
