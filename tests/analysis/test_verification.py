"""The replay must fail when our own ratings, islands or demand are made wrong on purpose."""

import numpy as np
import pandapower as pp
import pytest

import pp_facts as pf
from pp_facts.grid import arrays, injections
from pp_facts.operation.islands import Parts
from tests.conftest import add_unit, chain
from tests.operation.test_limits import behind, switched, three_windings, transformer


def spoil(monkeypatch, module, name, change):
    """Pass what a function returns through `change`."""
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: change(right(*arguments)))


def congested_line():
    net = behind(chain(2), 1)
    net.line["max_i_ka"] = 0.2
    return net


@pytest.mark.parametrize("flow_limit", ["current", "apparent"])
@pytest.mark.parametrize(
    ("build", "worst"),
    [
        (congested_line, "line"),
        (transformer, "trafo"),
        (three_windings, "trafo3w"),
        *((lambda place=place: switched(place), "switch") for place in ("bus", "line", "lv")),
    ],
)
def test_ratings_that_are_too_high(monkeypatch, build, worst, flow_limit):
    assert pf.evaluate(build(), flow_limit=flow_limit).feasible
    spoil(
        monkeypatch,
        arrays,
        "flow_limits",
        lambda right: right._replace(own=1.01 * right.own, of_switch=1.01 * right.of_switch),
    )
    result = pf.evaluate(build(), flow_limit=flow_limit)
    assert not result.feasible and np.isnan(result.objective)
    assert result.verification.worst.startswith(f"loading of {worst} ")


def test_voltage_limits_that_are_too_wide(monkeypatch):
    def widened(nodes):
        nodes["v_max"] += 0.01
        return nodes

    spoil(monkeypatch, arrays.Grid, "_read_nodes", widened)
    assert pf.evaluate(pf.networks.case30_ieee()).verification.worst.startswith("voltage of bus")


@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_unit_limits_that_are_too_wide(monkeypatch, table):
    net = chain(2)
    pp.create_load(net, 1, 50)
    add_unit(net, table, 1, 20, 10)
    spoil(monkeypatch, injections, "_limit", lambda limits: 1.1 * limits)
    assert not pf.evaluate(net).feasible


def two_halves():
    net = chain()
    pp.create_motor(net, 1, 40, 0.9)
    pp.create_load(net, 2, 5)
    return net


def test_an_island_that_is_switched_off_without_need(monkeypatch):
    spoil(monkeypatch, Parts, "running", np.zeros_like)
    checked = pf.evaluate(two_halves(), contingencies=[("line", 1)]).verification
    assert not checked.passed and "pandapower supplies the island of ext_grid 0" in checked.worst


def test_a_branch_that_is_not_taken_out(monkeypatch):
    spoil(monkeypatch, arrays.Grid, "branches_of", lambda branches: branches[:0])
    assert not pf.evaluate(two_halves(), contingencies=[("line", 1)]).verification.passed


def test_another_branch_that_is_taken_out(monkeypatch):
    spoil(monkeypatch, arrays.Grid, "branches_of", lambda branches: branches - 1)
    assert not pf.evaluate(two_halves(), contingencies=[("line", 1)]).verification.passed


def test_demand_that_is_overlooked(monkeypatch):
    monkeypatch.setattr(injections, "FIXED_TABLES", ())
    assert not pf.evaluate(two_halves()).verification.passed
