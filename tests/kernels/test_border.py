"""Limits and costs that border the OPF, against dense algebra and a dispatch in closed form."""

from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest

from pp_facts.grid.arrays import Grid
from pp_facts.kernels.opf import border
from pp_facts.kernels.opf.workspace import SIZES, Border
from pp_facts.kernels.records import ANCHOR, CONTROL, INFEASIBLE, NO_ADDITIONS, OPTIMAL, TERM
from pp_facts.kernels.simd import LANES
from pp_facts.kernels.views import Variables
from pp_facts.opf import dispatch_problem
from tests.conftest import add_unit, chain
from tests.kernels.interpreted import interpreted


def additions_of(matrix, n_limits, **fields):
    """A term for each row of the matrix."""
    terms = np.zeros(len(matrix), TERM)
    for name, values in fields.items():
        terms[name] = values
    rows, variables = np.nonzero(matrix)
    start = np.searchsorted(rows, np.arange(len(matrix) + 1))
    return NO_ADDITIONS._replace(
        terms=terms, start=start, variable=variables.copy(), coefficient=matrix[rows, variables], n_limits=n_limits
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_border_gives_the_solution_and_the_inertia_of_the_filled_matrix(seed):
    rng = np.random.default_rng(seed)
    entries, terms, right = rng.normal(size=(9, 9)), rng.normal(size=(4, 9)), rng.normal(size=9)
    matrix, weights = entries + entries.T, rng.uniform(0.5, 5, 4)
    sizes = np.zeros(1, SIZES)
    sizes[["variables", "first_control", "first_border", "cost_scale"]] = 9, 9, 3, 0.1
    additions = additions_of(terms, n_limits=2, curvature=np.r_[0, 0, weights[2:] / 0.1])
    columns = np.zeros((9, LANES))
    columns[:, :4] = np.linalg.solve(matrix, terms.T)
    w = SimpleNamespace(
        sizes=sizes,
        rows=SimpleNamespace(weight=np.r_[np.zeros(3), weights[:2]]),
        iterate=SimpleNamespace(step=np.linalg.solve(matrix, right)),
        border=Border(additions, columns, np.zeros((4, 4)), np.zeros(4 + LANES)),
    )
    interpreted(border.add_to_schur)(w, 0, 4)
    fewer_negative = interpreted(border.factorise_border)(w)
    interpreted(border.correct_for_border)(w)

    filled = matrix + terms.T * weights @ terms
    np.testing.assert_allclose(w.iterate.step, np.linalg.solve(filled, right), atol=1e-9)
    np.testing.assert_allclose(w.border.pull[:4], weights * (terms @ w.iterate.step), atol=1e-9)
    assert fewer_negative == (np.linalg.eigvalsh(matrix) < 0).sum() - (np.linalg.eigvalsh(filled) < 0).sum()


class Market:
    """1 pu of load without losses. Two gens of 0.4 pu ask 2000 and 3000 a pu, and the ext_grid 5000."""

    def __init__(self):
        net = chain(3)
        net.line["r_ohm_per_km"] = 0.0
        pp.create_load(net, 1, 100)
        add_unit(net, "gen", 1, 40, 20)
        add_unit(net, "gen", 2, 40, 30)
        self.problem = dispatch_problem(Grid(net))
        units = self.problem.data.states.units[0]
        self.positions = Variables.of_sizes(3, len(units))
        self.gens = np.concatenate([self.positions.dispatch[units["c1"] == price] for price in (2000, 3000)])

    def terms(self, of_gens, n_limits, **fields):
        matrix = np.zeros((len(of_gens), len(self.positions.x)))
        matrix[:, self.gens] = of_gens
        return additions_of(matrix, n_limits, **fields)

    def solve(self, additions):
        """The powers of the gens, and the outcome."""
        points = self.problem.solvers.optimise_one(self.problem.data.states, np.zeros(0, CONTROL), None, additions)
        return points.x[0, self.gens], points.outcome[0]


@pytest.fixture(scope="module")
def market():
    return Market()


@pytest.mark.parametrize(
    ("bound", "powers", "multiplier"), [(0.9, [0.4, 0.4], 0), (0.5, [0.4, 0.1], 2000), (0.3, [0.3, 0.0], 3000)]
)
def test_a_limit_on_a_sum_curtails_the_dearer_unit_and_is_worth_its_margin(market, bound, powers, multiplier):
    additions = market.terms([[1, 1]], n_limits=1, bound=bound)
    solved, outcome = market.solve(additions)
    assert outcome["status"] == OPTIMAL
    assert solved == pytest.approx(powers, abs=1e-5)
    assert additions.terms["multiplier"] == pytest.approx([multiplier], abs=0.1)


def test_two_binding_limits_each_get_their_own_multiplier(market):
    additions = market.terms([[1, 1], [1, -1]], n_limits=2, bound=[0.5, 0.1])
    assert market.solve(additions)[0] == pytest.approx([0.3, 0.2], abs=1e-5)
    assert additions.terms["multiplier"] == pytest.approx([2500, 500], abs=0.1)


@pytest.mark.parametrize(("price", "powers"), [(1000, [0.4, 0.4]), (2500, [0.4, 0.0]), (4000, [0.3, 0.0])])
def test_a_priced_limit_is_broken_by_the_units_that_save_more_than_its_price(market, price, powers):
    solved, outcome = market.solve(market.terms([[1, 1]], n_limits=1, bound=0.3, price=price))
    assert outcome["status"] == OPTIMAL
    assert solved == pytest.approx(powers, abs=1e-5)


def test_a_limit_that_cannot_be_kept_is_infeasible_by_its_shortfall(market):
    _, outcome = market.solve(market.terms([[-0.5, -0.5]], n_limits=1, bound=-0.45))
    assert outcome["status"] == INFEASIBLE
    assert outcome["violation"] == pytest.approx(0.05, abs=1e-3)


def test_a_cost_moves_the_dispatch_until_its_slope_is_the_saving_and_is_not_reported(market):
    solved, outcome = market.solve(market.terms([[1, 1]], n_limits=0, bound=0.5, curvature=20_000))
    assert solved == pytest.approx([0.4, 0.1 + 2000 / 20_000], abs=1e-5)
    assert outcome["cost"] == pytest.approx(0.4 * 2000 + 0.2 * 3000 + 0.4 * 5000, rel=1e-5)


def test_an_anchor_holds_its_variable_like_a_spring(market):
    anchors = np.array([(20_000, 0.1, market.gens[0])], ANCHOR)
    solved, _ = market.solve(NO_ADDITIONS._replace(anchors=anchors))
    assert solved == pytest.approx([0.1 + 3000 / 20_000, 0.4], abs=1e-5)
