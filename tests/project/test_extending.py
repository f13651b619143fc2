"""What docs/architecture.md promises to those who extend the package."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

import pp_facts as pf
from pp_facts.elements.control_models import SUSCEPTANCE
from pp_facts.elements.kinds import KINDS, Kind, Part
from pp_facts.grid.topology import BranchChange
from pp_facts.operation.problem import NO_CHANGE
from pp_facts.studies.objectives import OBJECTIVES
from pp_facts.studies.objectives.base import Objective, each_scenario, priced_by_power
from pp_facts.studies.objectives.operation import Cost
from pp_facts.studies.problem import Formulation
from pp_facts.studies.state_set import StateSet

MSC = Kind(
    "msc",
    {"q_mvar": 0.0, "min_q_mvar": -20.0, "max_q_mvar": 0.0, "set_vm_pu": math.nan},
    {"": (Part(SUSCEPTANCE, "q_mvar", "max_q_mvar", "min_q_mvar", holds=("set_vm_pu",)),)},
    price=pf.PriceCurve(per_kvar=5.0, fixed=1000.0),
    title="Switched bank",
    description="a bank of capacitors that follows the voltage",
)


def test_a_kind_on_an_existing_model_is_one_declaration(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, MSC.name, MSC)
    net = pf.networks.case30_ieee()
    plan = pf.allocate(net, devices="msc", max_devices=1)

    as_svc = pf.Candidates("svc", min_q_mvar=-20.0, max_q_mvar=0.0)
    same = pf.allocate(net, devices=as_svc, max_devices=1, economics=pf.Economics(prices={"svc": MSC.price}))
    assert plan.feasible and plan.gain > 0
    assert plan.objective == pytest.approx(same.objective, rel=1e-9)
    assert plan.investment == pytest.approx(1000 + 5000 * plan.devices.rating_mvar[0])

    assert "Switched bank" in repr(plan)
    plan.to_html(tmp_path / "report.html")
    assert MSC.description in (tmp_path / "report.html").read_text(encoding="utf-8")
    plan.save(tmp_path / "plan.json")
    pf.load_plan(tmp_path / "plan.json").apply(net)
    pf.runopp(net)
    assert len(net.res_facts_msc) == 1
    assert net.res_cost == pytest.approx(plan.after.objective, rel=1e-6)


@dataclass(frozen=True)
class Imports(Objective):
    name = "imports"
    unit = "MW"
    aim = "The aim is to draw the least power from outside."

    def formulate(self, grid, injections):
        price = np.where(injections.table == "ext_grid", grid.sn_mva, 0.0)
        return Formulation(priced_by_power(injections, price), *each_scenario(injections))


def test_an_objective_is_one_class_and_one_entry(monkeypatch, tmp_path):
    monkeypatch.setitem(OBJECTIVES, Imports.name, Imports)
    plan = pf.allocate(pf.networks.case30_ieee(), "imports", devices="svc", max_devices=1)
    assert plan.gain > 0
    assert plan.objective == pytest.approx(plan.solved_net().res_ext_grid.p_mw.sum(), abs=1e-3)

    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert loaded.after.objective == pytest.approx(plan.objective, rel=1e-6)
    loaded.to_html(tmp_path / "report.html")
    assert Imports.aim in (tmp_path / "report.html").read_text(encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Weighted(Cost):
    """Keeps the name "cost"."""

    weights: np.ndarray
    aim = "The aim is the lowest weighted cost."

    def formulate(self, grid, injections):
        return super().formulate(grid, replace(injections, cost_scale=injections.cost_scale * self.weights[0]))


def test_a_users_objective_is_never_loaded_as_one_of_ours(tmp_path):
    objective = Weighted(np.array([2.0]))
    plan = pf.allocate(pf.networks.case30_ieee(), objective, devices="tcsc", max_devices=1)
    plan.to_html(tmp_path / "fresh.html")
    assert Weighted.aim in (tmp_path / "fresh.html").read_text(encoding="utf-8")

    plan.save(tmp_path / "plan.json")
    loaded = pf.load_plan(tmp_path / "plan.json")
    assert "Build 1 device" in repr(loaded)
    loaded.to_html(tmp_path / "loaded.html")
    loaded.to_excel(tmp_path / "loaded.xlsx")
    with pytest.raises(pf.InputError, match="your own code"):
        _ = loaded.after
    assert loaded.repeat(objective=objective).objective == pytest.approx(plan.objective)


class Nameless(Objective):
    unit = "MW"
    formulate = Imports.formulate


@pytest.mark.parametrize(("objective", "message"), [(Imports, "not its class"), (Nameless(), "has no name")])
def test_a_faulty_objective_is_refused_before_the_search(objective, message):
    with pytest.raises(pf.InputError, match=message):
        pf.allocate(pf.networks.case30_ieee(), objective)


@pytest.mark.parametrize(
    ("admittance_factor", "rating_factor", "columns"),
    [(2.0, 2.0, {"parallel": 2}), (1.0, 1.05, {"max_loading_percent": 105.0})],
    ids=["a second circuit", "a higher rating"],
)
def test_a_change_to_a_branch_equals_the_edited_net(admittance_factor, rating_factor, columns):
    net = pf.networks.case30_ieee()
    states = StateSet.of(pf.Study(net, "cost"))
    (branch,) = states.grid.branches_of("line", 0)
    change = NO_CHANGE._replace(branches=(BranchChange(int(branch), admittance_factor, rating_factor),))
    solution = states.problem.solve(change, states.base)

    net.line.loc[0, list(columns)] = list(columns.values())
    assert solution.cost[0] < states.base.cost[0] - 1
    assert solution.cost[0] == pytest.approx(pf.evaluate(net).objective, rel=1e-6)
