"""The units of a dcline that may reverse, and the closing of a flow against the main one."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from pp_facts.grid.arrays import Grid
from pp_facts.grid.injections import P
from pp_facts.kernels.records import UNIT
from pp_facts.operation.directions import Link, close_counterflows, reversible_links
from pp_facts.operation.formulation import OperatingRules
from pp_facts.operation.problem import Problem
from pp_facts.opf import dispatch_problem
from tests.conftest import chain

# Two links, and a unit of neither. The first runs backwards in two steps, and the second forwards.
LINKS = [Link(np.array([0, 1]), np.array([2])), Link(np.array([3]), np.array([4, 5]))]
RANGES = [(-0.5, -0.2), (0.0, 0.2), (0.0, 0.5), (-0.4, 0.0), (0.0, 0.1), (0.0, 0.3), (0.0, 1.0)]
IDLE = np.array([-0.2, 0.2, 0.0, 0.0, 0.0, 0.0, 0.5])


@pytest.mark.parametrize(
    ("flows", "pinned"),
    [
        ({2: 0.3, 3: -0.2}, []),
        ({1: -1e-8, 2: 0.3}, []),
        ({1: -0.1, 2: 0.3}, [0, 1]),
        ({0: -0.2, 1: -0.2, 2: 0.3}, [2]),
        ({3: -0.15, 4: 0.1, 5: 0.1}, [3]),
        ({1: -0.1, 2: 0.3, 3: -0.3, 4: 0.1}, [0, 1, 4, 5]),
    ],
    ids=["one way each", "a trace", "mostly forwards", "backward steps add up", "forward steps add up", "both links"],
)
def test_the_lesser_of_two_opposed_flows_is_pinned_at_no_flow(flows, pinned):
    units = np.zeros(len(RANGES), UNIT)
    units[["low", "high"]] = RANGES
    dispatch = IDLE.copy()
    dispatch[list(flows)] += list(flows.values())
    assert close_counterflows(LINKS, units, dispatch) == bool(pinned)
    expected = [(IDLE[unit], IDLE[unit]) if unit in pinned else RANGES[unit] for unit in range(len(RANGES))]
    assert units[["low", "high"]].tolist() == expected


def with_dcline(min_p_mw, loss_percent=10, price=50.0, **rules):
    """Up to 50 MW from bus 0 to bus 1, beside a line without losses. Bus 1 takes 20 MW."""
    net = chain(2)
    net.line["r_ohm_per_km"] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = price
    pp.create_load(net, 1, 20)
    pp.create_dcline(net, 0, 1, 10, loss_percent, 0, 1, 1, max_p_mw=50)
    grid = Grid(net)
    formulation = dispatch_problem(grid).data.formulation
    low = formulation.injections.low.copy()
    low[0, formulation.injections.table == "dcline", P] = min_p_mw / 100
    formulation = replace(formulation, injections=replace(formulation.injections, low=low))
    return Problem.of(grid, formulation, rules=OperatingRules(**rules))


@pytest.mark.parametrize(("min_p_mw", "loss_percent"), [(0, 10), (-30, 0)], ids=["one way", "lossless"])
def test_a_dcline_that_cannot_waste_power_is_not_watched(min_p_mw, loss_percent):
    assert reversible_links(with_dcline(min_p_mw, loss_percent).data) == []


@pytest.mark.parametrize(("margin", "ends"), [(None, [(0, 1)]), (0.1, [(0, 1), (2, 3)])])
def test_each_copy_of_the_grid_has_a_link_with_the_range_of_each_direction(margin, ends):
    data = with_dcline(-30, loading_margin=margin).data
    units = data.states.units[0][["node", "node2", "low", "high"]]
    found = [(units[link.backward].tolist(), units[link.forward].tolist()) for link in reversible_links(data)]
    assert found == [([(*nodes, -0.3, 0.0)], [(*nodes, 0.0, 0.5)]) for nodes in ends]


def test_at_a_negative_price_a_dcline_wastes_only_what_one_direction_loses():
    solution = with_dcline(-30, price=-10.0).solve()
    assert solution.feasible.all()
    assert solution.cost == pytest.approx([-10 * (20 + 0.1 * 50)], rel=1e-5)
