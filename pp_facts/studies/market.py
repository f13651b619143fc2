"""Prices and who gains: the market's view of solved states."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..grid.frozen import frozen_grid
from ..grid.participants import P, Q
from ..grid.start import islands
from ..kernels.records import DEAD, REFERENCE, Array
from .flows import phasors, prices
from .problem import Problem, Solution
from .problem.topology import admittance_matrix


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

    who = point.participants
    has_room = (point.power[:, Q] > who.low[0, :, Q] + 1e-6) & (point.power[:, Q] < who.high[0, :, Q] - 1e-6)
    floating = kind != DEAD
    floating[who.node[who.regulates & point.alive & has_room]] = False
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
    who, net = problem.form.participants, problem.grid.net
    names = np.full(len(who), "", dtype=object)
    for table in ("load", "sgen"):
        if "contract" in net[table]:
            names[who.table == table] = net[table].contract.loc[who.index[who.table == table]].fillna("").astype(str)
    return names


class Settlement:
    """Every participant paid, or paying, its nodal price for active power; in all states."""

    def __init__(self, problem: Problem, solution: Solution, weights: Array) -> None:
        states = np.arange(len(problem))
        self.problem, self.solution, self.weights = problem, solution, weights
        self.who = who = problem.form.participants.in_states(problem.row)
        self.power = problem.powers(solution.points.x, states)
        self.price = np.nan_to_num(nodal_prices(problem, solution, states).real)[:, who.node]
        self.income = self.price * self.power[..., P] * who.sign * problem.grid.sn_mva
        self.costs = who.costs(self.power) * (problem.built.alive | who.is_load)
        self.contract = _contract_names(problem)

    @property
    def remedies(self) -> Array:
        """By state: what rescheduling and shedding cost."""
        remedies = self.solution.cost - self.costs.sum(axis=1)
        return np.where(np.abs(remedies) < 1e-9 * np.abs(self.solution.cost), 0.0, remedies)

    def surplus(self) -> pd.Series:
        """Money per hour. The rows add up to the welfare, the last."""
        who, profit = self.who, self.weights @ (self.income - self.costs)
        pool = self.contract == ""
        rows = {
            "producers": profit[pool & (who.sign > 0)].sum(),
            "consumers": profit[pool & who.is_load].sum(),
            "storage and dclines": profit[pool & (who.sign < 0) & ~who.is_load].sum(),
            "contracts": profit[~pool].sum(),
            "operator": -self.weights @ self.income.sum(axis=1),
            "remedies": -self.weights @ self.remedies,
        }
        kept = {name: value for name, value in rows.items() if value or name in ("producers", "consumers", "operator")}
        return pd.Series({**kept, "welfare": sum(rows.values())}, name="surplus", dtype=float)

    def triangle_surplus(self) -> pd.Series:
        """Equations 14 to 16 of Nguyen and others, which undercount a participant at a limit."""
        who, sn_mva = self.who, self.problem.grid.sn_mva
        bid = who.poly[..., P, 1] * who.cost_scale / sn_mva
        above_least = np.where(np.isfinite(who.low[..., P]), self.power[..., P] - who.low[..., P], self.power[..., P])
        triangles = self.weights @ ((who.sign * self.price - bid) * above_least * sn_mva / 2)
        rows = {"producers": triangles[who.sign > 0].sum(), "consumers": triangles[who.is_load].sum()}
        rows["operator"] = -self.weights @ self.income.sum(axis=1)
        return pd.Series({**rows, "sum": sum(rows.values())}, name="surplus", dtype=float)

    def contracts(self) -> pd.DataFrame:
        """By contract: the MW delivered, and its charge per hour: the buyers' prices less the sellers'."""
        delivered = self.weights @ self.power[..., P] * self.who.is_load * self.problem.grid.sn_mva
        frame = pd.DataFrame({"contract": self.contract, "p_mw": delivered, "charge": -self.weights @ self.income})
        return frame[self.contract != ""].groupby("contract").sum()

    def dispatch(self, k: int) -> pd.DataFrame:
        """By participant, in state k and its own sign. `unused_mw` is curtailed wind or uncovered load."""
        who, sn_mva = self.who, self.problem.grid.sn_mva
        unused = np.where(
            (who.table == "sgen") | who.is_load, np.maximum(who.high[k, :, P] - self.power[k, :, P], 0), np.nan
        )
        columns = {
            "p_mw": self.power[k, :, P] * sn_mva,
            "q_mvar": self.power[k, :, Q] * sn_mva,
            "unused_mw": unused * sn_mva,
        }
        columns |= {"price": self.price[k], "cost": self.costs[k], "surplus": self.income[k] - self.costs[k]}
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays([who.table, who.index], names=["et", "element"]))
