"""Prices and who gains: the market's view of solved states."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_facts.grid.flows import phasors, prices
from pp_facts.grid.frozen import frozen_grid
from pp_facts.grid.injections import P, Q
from pp_facts.grid.start import islands
from pp_facts.kernels.records import DEAD, REFERENCE, Array
from pp_facts.studies.problem import Problem, Solution
from pp_facts.studies.problem.topology import admittance_matrix


def nodal_prices(problem: Problem, solution: Solution, states: Array) -> Array:
    """(state, node), per MWh and Mvarh. With a loading margin, a load costs in its stressed copy too."""
    n, price = (len(problem.grid.nodes), prices(solution.points.x[states], problem.n_nodes) / problem.grid.sn_mva)
    total = price[:, :n] if problem.margin is None else price[:, :n] + (1 + problem.margin) * price[:, n : 2 * n]
    return np.where(solution.states.nodes["kind"][states, :n] == DEAD, np.nan, total)


def price_table(problem: Problem, solution: Solution, k: int) -> pd.DataFrame:
    """By bus: lam_p = energy + loss + congestion, and lam_q.

    Energy is the price at the island's slack. Loss is that price times the marginal losses of serving the bus
    from there. Congestion is the rest: what flow, angle and voltage limits add.
    """
    grid, n = problem.grid, len(problem.grid.nodes)
    price = nodal_prices(problem, solution, np.array([k]))[0]
    on, kind = solution.states.branch_on[k, : len(grid.branches)], solution.states.nodes["kind"][k, :n]
    point = problem.point(k, solution.points.x[k], solution.points.controls[k], ())
    v = np.where(kind == DEAD, 1.0, phasors(solution.points.x[k], n))
    branches = problem.branches_in(k)[: len(grid.branches)]
    branches, shunt = frozen_grid(branches, solution.states.nodes["shunt"][k, :n], on, point.controls, v)
    island, references = islands(n, branches[on]), np.flatnonzero(kind == REFERENCE)[::-1]
    energy = np.full(island.max() + 1, np.nan)
    energy[island[references]] = price.real[references]

    injections = point.injections
    has_room = (point.power[:, Q] > injections.low[0, :, Q] + 1e-6) & (
        point.power[:, Q] < injections.high[0, :, Q] - 1e-6
    )
    floating = kind != DEAD
    floating[injections.node[injections.regulates & point.alive & has_room]] = False
    uncongested = _prices_without_limits(
        admittance_matrix(branches[on], shunt), v, kind, floating, np.nan_to_num(energy[island])
    )
    columns = {
        "lam_p": price.real,
        "energy": energy[island],
        "loss": uncongested - energy[island],
        "congestion": price.real - uncongested,
    }
    return pd.DataFrame(
        {name: point.at_buses(values) for name, values in (columns | {"lam_q": price.imag}).items()}, grid.net.bus.index
    )


def _prices_without_limits(ybus: sparse.csc_matrix, v: Array, kind: Array, floating: Array, energy: Array) -> Array:
    """The prices that make the power flow's own unknowns stationary, given those of the slacks."""
    diagonal, own = sparse.diags(v), sparse.diags(v * np.conj(ybus @ v))
    mutual = diagonal @ (ybus @ diagonal).conj()
    turning = (kind != REFERENCE) & (kind != DEAD)
    by_unknown = sparse.hstack([(1j * (own - mutual)).tocsc()[:, turning], (own + mutual).tocsc()[:, floating]]).tocsr()
    jacobian = sparse.vstack([by_unknown.real[turning], by_unknown.imag[floating]])
    result = energy.copy()
    if turning.any():
        result[turning] = np.atleast_1d(spsolve(jacobian.T.tocsc(), -(by_unknown.real[~turning].T @ energy[~turning])))[
            : turning.sum()
        ]
    return result


def _contract_names(problem: Problem) -> Array:
    injections, net = problem.form.injections, problem.grid.net
    names = np.full(len(injections), "", dtype=object)
    for table in ("load", "sgen"):
        if "contract" in net[table]:
            names[injections.table == table] = (
                net[table].contract.loc[injections.index[injections.table == table]].fillna("").astype(str)
            )
    return names


class Settlement:
    """Every participant paid, or paying, its nodal price for active power; in all states."""

    def __init__(self, problem: Problem, solution: Solution, weights: Array) -> None:
        states = np.arange(len(problem))
        self.problem, self.solution, self.weights = problem, solution, weights
        self.injections = injections = problem.form.injections.in_states(problem.row)
        self.power = problem.powers(solution.points.x, states)
        self.price = np.nan_to_num(nodal_prices(problem, solution, states).real)[:, injections.node]
        self.income = self.price * self.power[..., P] * injections.sign * problem.grid.sn_mva
        self.costs = injections.costs(self.power) * (problem.built.alive | injections.is_load)
        self.contract = _contract_names(problem)

    @property
    def remedies(self) -> Array:
        """By state: what rescheduling and shedding cost."""
        remedies = self.solution.cost - self.costs.sum(axis=1)
        return np.where(np.abs(remedies) < 1e-9 * np.abs(self.solution.cost), 0.0, remedies)

    def surplus(self) -> pd.Series:
        """Money per hour. The rows add up to the welfare, the last."""
        injections, profit = self.injections, self.weights @ (self.income - self.costs)
        pool = self.contract == ""
        rows = {
            "producers": profit[pool & (injections.sign > 0)].sum(),
            "consumers": profit[pool & injections.is_load].sum(),
            "storage and dclines": profit[pool & (injections.sign < 0) & ~injections.is_load].sum(),
            "contracts": profit[~pool].sum(),
            "operator": -self.weights @ self.income.sum(axis=1),
            "remedies": -self.weights @ self.remedies,
        }
        kept = {name: value for name, value in rows.items() if value or name in ("producers", "consumers", "operator")}
        return pd.Series({**kept, "welfare": sum(rows.values())}, name="surplus", dtype=float)

    def triangle_surplus(self) -> pd.Series:
        """Equations 14 to 16 of Nguyen and others, which undercount a participant at a limit."""
        injections, sn_mva = self.injections, self.problem.grid.sn_mva
        bid = injections.poly[..., P, 1] * injections.cost_scale / sn_mva
        above_least = np.where(
            np.isfinite(injections.low[..., P]), self.power[..., P] - injections.low[..., P], self.power[..., P]
        )
        triangles = self.weights @ ((injections.sign * self.price - bid) * above_least * sn_mva / 2)
        rows = {"producers": triangles[injections.sign > 0].sum(), "consumers": triangles[injections.is_load].sum()}
        rows["operator"] = -self.weights @ self.income.sum(axis=1)
        return pd.Series({**rows, "sum": sum(rows.values())}, name="surplus", dtype=float)

    def contracts(self) -> pd.DataFrame:
        """By contract: the MW delivered, and its charge per hour: the buyers' prices less the sellers'."""
        delivered = self.weights @ self.power[..., P] * self.injections.is_load * self.problem.grid.sn_mva
        frame = pd.DataFrame({"contract": self.contract, "p_mw": delivered, "charge": -self.weights @ self.income})
        return frame[self.contract != ""].groupby("contract").sum()

    def dispatch(self, k: int) -> pd.DataFrame:
        """By participant, in state k and its own sign. `unused_mw` is curtailed wind or uncovered load."""
        injections, sn_mva = self.injections, self.problem.grid.sn_mva
        unused = np.where(
            (injections.table == "sgen") | injections.is_load,
            np.maximum(injections.high[k, :, P] - self.power[k, :, P], 0),
            np.nan,
        )
        columns = {
            "p_mw": self.power[k, :, P] * sn_mva,
            "q_mvar": self.power[k, :, Q] * sn_mva,
            "unused_mw": unused * sn_mva,
        }
        columns |= {"price": self.price[k], "cost": self.costs[k], "surplus": self.income[k] - self.costs[k]}
        return pd.DataFrame(
            columns, pd.MultiIndex.from_arrays([injections.table, injections.index], names=["et", "element"])
        )
