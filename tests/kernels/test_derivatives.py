"""All first and second derivatives of the OPF, and its Newton solve, against finite differences."""

import numba
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.investment.catalogue import Catalogue
from pp_facts.kernels.opf.interior import assemble
from pp_facts.kernels.opf.layout import lay_out
from pp_facts.kernels.opf.newton import descent, factorise_system, solve_in_place
from pp_facts.kernels.opf.workspace import new_workspace
from pp_facts.kernels.records import (
    ACTIVE_POWER,
    ANCHOR,
    QUADRATURE_VOLTAGE,
    SERIES_VOLTAGE,
    SHUNT_STEP,
    TAP,
    VIRTUAL,
)
from pp_facts.operation.limits.additions import Extras, Terms, additions_of
from pp_facts.studies.state_set import StateSet

REGULARISATION = 50.0


@numba.njit(_nrt=False, error_model="numpy")
def run_kernels(w, network, nodes, on, units, shares, controls, step, vector):
    if step == 0:
        lay_out(w, network, nodes, on, units, shares, controls, False, vector[:0])
        return
    assemble(w, network, nodes, on, shares, controls, REGULARISATION)
    descent(w, vector if step == 1 else w.rows.z)
    if step == 2:
        factorise_system(w, network.pattern)
        for i in range(len(vector)):
            w.iterate.step[i] = vector[i]
        solve_in_place(w, network.pattern)


def add_real_equipment(net):
    """Taps on both sides, a stepped shunt, droops, and loads that depend on the voltage."""
    tap = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 1, "tap_changer_type": "Ratio"}
    tap |= {"tap_step_percent": 4, "tap_step_degree": 30, "shift_degree": 3, "max_loading_percent": 100}
    for number, side in enumerate(("lv", "hv", "lv", "hv", "lv")):
        pp.create_transformer_from_parameters(net, 3, 9 + number, 50, 140, 135, 1, 12, 30, 0.5, tap_side=side, **tap)
    steps = {"id_characteristic": 0, "step": range(4), "q_mvar": [0, -2, -5, -7.0], "p_mw": [0, 0.1, 0.3, 0.4]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    pp.create_shunt(net, 7, 0, max_step=3, step_dependency_table=True, id_characteristic_table=0)
    pf.create_svc(net, 11, set_vm_pu=1.0, slope_pu_per_mvar=1e-3, controllable=False)
    pf.create_statcom(net, 25, set_vm_pu=1.0, slope_pu_per_mvar=1e-3, regulated_bus=5, controllable=False)
    net.load[["const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent"]] = 20, 40, 10, 70


class RandomPoint:
    """A problem with every kind of control and row, at a random point far from any solution."""

    def __init__(self, objective, flow_limit, seed):
        net, rng = pf.networks.jirapong30(), np.random.default_rng(seed)
        net.line["min_angle_degree"], net.line["max_angle_degree"] = -20.0, 20.0
        pp.create_impedance(net, 4, 20, 0.02, 0.2, 80, rtf_pu=0.03, xtf_pu=0.25)
        pp.create_tcsc(net, 14, 16, 20, -60, -5, 150)
        if objective == "cost":
            pp.create_dcline(net, 2, 24, 10, 2, 0.1, 1, 1, max_p_mw=20)
            pf.create_bid(net, "load", 3, linear=5, quadratic=-0.01)
        add_real_equipment(net)
        pf.create_upfc(net, 30, set_vm_pu=1.0, set_p_mw=3, set_q_mvar=1, controllable=False)
        states = StateSet.of(pf.Study(net, objective, flow_limit=flow_limit, controls="all"))
        problem = states.problem.whole
        groups = [
            pf.Candidates(kind, [i]) for i, kind in enumerate(("tcsc", "tcpst", "upfc", "sssc", "svc", "statcom", "pv"))
        ]
        groups += [pf.Candidates(kind, [10 + i], side="to") for i, kind in enumerate(("tcsc", "tcpst", "upfc", "sssc"))]
        groups += [
            pf.Candidates("tcpst", [20], model="booster"),
            *(pf.Candidates(kind, [i], et="trafo") for i, kind in enumerate(("tcsc", "upfc", "sssc"))),
            pf.Candidates("tcpst", [3], et="trafo", side="lv"),
            pf.Candidates("tcsc", et="impedance"),
        ]
        new = Catalogue(states, groups).controls(range(len(groups)))
        new["price"] = 7.0 * (np.arange(len(new)) % 3 != 1)
        new["u"] = 0.0
        self.controls, states = problem.all_controls(new), problem.data.states
        assert {QUADRATURE_VOLTAGE, SERIES_VOLTAGE, ACTIVE_POWER, TAP, SHUNT_STEP} <= set(self.controls["model"])
        self.network, self.state = problem.data.network, [array[0] for array in states]
        self.w = new_workspace(self.network, states.units.shape[1], states.shares.shape[1], len(self.controls), 3, 3)
        # Two limits, over a unit, angles, a voltage and another unit; and a cost with a curvature.
        unit = 4 * states.nodes.shape[1]
        spans = [[unit + 1, 8], [21, 40, unit + 2], [13, 16]]
        terms = [Terms.one(np.array(variables), rng.normal(size=len(variables)), rng.normal()) for variables in spans]
        terms[2].records["curvature"] = 50.0
        self.costs = terms[2:]
        self.anchors = np.array([(70.0, 0.9, 5), (30.0, 0.1, unit + 1)], ANCHOR)
        additions = additions_of(Extras(terms[:2], self.costs, self.anchors))
        self.w = self.w._replace(border=self.w.border._replace(additions=additions))
        self.w.sizes["cost_scale"] = 0.01
        self.run(0, np.zeros(1))
        self.n, self.m = self.w.sizes["variables"][0], self.w.sizes["rows"][0]
        self.free = self.w.iterate.free[: self.n].copy()
        nodes = len(self.state[0])
        # A growth variable's node has no balance, and the transfer's no reactive one.
        virtual = 4 * np.flatnonzero(self.state[0]["kind"] == VIRTUAL)
        self.empty = np.r_[virtual[:-1] + 2, virtual + 3]
        self.is_price = (np.arange(self.n) < 4 * nodes) & (np.arange(self.n) % 4 > 1)
        self.x = (
            self.w.iterate.x[: self.n]
            + 0.03 * rng.normal(size=self.n) * self.free
            + rng.normal(size=self.n) * self.is_price
        )
        self.x[1 : 4 * nodes : 4] = rng.uniform(0.95, 1.05, nodes)
        self.x[self.w.locals["u"] + 2] = 0.08
        stepped = np.isin(self.controls["model"], (TAP, SHUNT_STEP))
        self.x[self.w.locals["u"][stepped]] = 1.4 * self.controls["step"][stepped]
        self.z, self.weight = rng.uniform(0, 1, (2, self.m))
        self.w.rows.z[: self.m], self.w.rows.weight[: self.m] = self.z, self.weight

    def run(self, step, vector):
        run_kernels(self.w, self.network, *self.state, self.controls, step, vector)

    def at(self, x, multipliers):
        """The Lagrangian, its gradient, and the rows."""
        self.w.iterate.x[: self.n] = x
        self.run(1, multipliers)
        rows, balances = self.w.rows.h[: self.m].copy(), self.w.iterate.gradient[: self.n] * self.is_price
        cost = self.w.sizes["cost"][0] + self.controls["price"] @ x[self.w.locals["u"] + 2]
        for term in self.costs:
            distance = term.coefficients @ x[term.variables] - term.records["bound"][0]
            cost += term.records["curvature"][0] * distance**2 / 2
        cost += self.anchors["weight"] @ (x[self.anchors["variable"]] - self.anchors["centre"]) ** 2 / 2
        return 0.01 * cost + balances @ x + multipliers @ rows, -self.w.iterate.step[: self.n].copy(), rows


@pytest.fixture(
    scope="module", params=[("cost", "current"), ("cost", "apparent"), ("transfer", "current")], ids="-".join
)
def point(request):
    objective, flow_limit = request.param
    transfer = pf.Transfer([1, 21], [14, 16, 18], minus_losses=True)
    return RandomPoint(transfer if objective == "transfer" else objective, flow_limit, seed=1)


def test_gradient_of_the_lagrangian(point):
    gradient = point.at(point.x, point.z)[1]
    for i in np.flatnonzero(point.free):
        step = 1e-6 * (np.arange(point.n) == i)
        difference = (point.at(point.x + step, point.z)[0] - point.at(point.x - step, point.z)[0]) / 2e-6
        assert gradient[i] == pytest.approx(difference, rel=1e-6, abs=2e-6), i


@pytest.mark.parametrize("seed", range(5))
def test_newton_step_solves_the_differenced_system(point, seed):
    """Covers every second derivative, the barrier terms, the eliminations and the factorisation."""
    right = np.random.default_rng(seed).normal(size=point.n) * point.free
    right[point.empty] = 0.0
    point.w.iterate.x[: point.n] = point.x
    point.run(2, right)
    step = point.w.iterate.step[: point.n] * point.free
    size = 2e-5 / np.abs(step[~point.is_price]).max()
    (_, above, rows_above), (_, below, rows_below) = (
        point.at(point.x + sign * size * step, point.z) for sign in (1, -1)
    )
    pushes = point.weight * (rows_above - rows_below) / (2 * size)
    barrier = point.at(point.x, pushes)[1] - point.at(point.x, 0 * pushes)[1]
    left = (above - below) / (2 * size) + barrier + REGULARISATION * step * ~point.is_price
    np.testing.assert_allclose(left, right, atol=1e-5)
