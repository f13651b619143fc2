"""Prices and who gains: the market's view of solved states."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pp_facts.grid.frozen import frozen_grid
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.powerflow.operating_point import OperatingPoint
from pp_facts.grid.topology import admittance_matrix, islands
from pp_facts.kernels.records import DEAD, REFERENCE, Array
from pp_facts.operation.solution import Solution


def nodal_prices(solution: Solution, states: int | Array) -> Array:
    """By node, lam_p + j·lam_q per MWh and Mvarh. With a loading margin, a load costs in its stressed copy too."""
    data = solution.data
    price = solution.variables[states].price / data.grid.sn_mva
    total = price[..., data.nodes_of_copy(0)]
    if data.rules.loading_margin is not None:
        total = total + (1 + data.rules.loading_margin) * price[..., data.nodes_of_copy(1)]
    return np.where(data.topology.kind[states] == DEAD, np.nan, total)


def price_table(solution: Solution, k: int) -> pd.DataFrame:
    """By bus: lam_p = energy + loss + congestion, and lam_q.

    Energy is the price at the island's slack. Loss is that price times the marginal losses of serving the bus
    from there. Congestion is the rest: what flow, angle and voltage limits add.
    """
    data = solution.data
    grid = data.grid
    price = nodal_prices(solution, k)
    point = solution.point(k)
    topology = data.topology.take(k)
    in_grid = data.nodes_of_copy(0)

    v = np.where(topology.kind == DEAD, 1.0, solution.variables[k].voltage[in_grid])
    branches = solution.branches(k)[: len(grid.branches)]
    nodes = solution.nodes(k)[in_grid]
    shunt = nodes["shunt"] + nodes["current"].conj() / (2 * np.abs(v))  # of the same slope in v
    branches, shunt = frozen_grid(branches, shunt, topology.on, point.controls, v)
    branches = branches[topology.on]

    island = islands(len(grid.nodes), branches)
    references = np.flatnonzero(topology.kind == REFERENCE)
    price_of_island = np.full(island.max() + 1, np.nan)
    price_of_island[island[references]] = price.real[references]
    energy = price_of_island[island]

    ybus = admittance_matrix(branches, shunt)
    floating = _floating_voltages(point, topology.kind)
    uncongested = _prices_without_limits(ybus, v, topology.kind, floating, np.nan_to_num(energy))
    columns = {
        "lam_p": price.real,
        "energy": energy,
        "loss": uncongested - energy,
        "congestion": price.real - uncongested,
        "lam_q": price.imag,
    }
    return pd.DataFrame({name: point.at_buses(values) for name, values in columns.items()}, grid.net.bus.index)


def _floating_voltages(point: OperatingPoint, kind: Array) -> Array:
    """The nodes whose voltage no machine with reactive power to spare holds."""
    injections = point.injections
    q = point.power[:, Q]
    low, high = injections.limits_at(point.power[:, P])
    # A machine inside its reactive limits holds its voltage.
    has_room = (q > low[:, Q] + 1e-6) & (q < high[:, Q] - 1e-6)
    floating = kind != DEAD
    floating[injections.node[injections.regulates & point.alive & has_room]] = False
    return floating


def _prices_without_limits(ybus: sparse.csc_matrix, v: Array, kind: Array, floating: Array, energy: Array) -> Array:
    """The prices that make the power flow's own unknowns stationary, given those of the slacks."""
    turning = (kind != REFERENCE) & (kind != DEAD)
    prices = energy.copy()
    if not turning.any():
        return prices

    own = sparse.diags(v * np.conj(ybus @ v))
    mutual = sparse.diags(v) @ (ybus @ sparse.diags(v)).conj()
    by_angle = (1j * (own - mutual)).tocsc()[:, turning]
    by_magnitude = (own + mutual).tocsc()[:, floating]
    by_unknown = sparse.hstack([by_angle, by_magnitude]).tocsr()
    jacobian = sparse.vstack([by_unknown.real[turning], by_unknown.imag[floating]])
    cost_at_slacks = by_unknown.real[~turning].T @ energy[~turning]
    multipliers = np.atleast_1d(spsolve(jacobian.T.tocsc(), -cost_at_slacks))
    prices[turning] = multipliers[: turning.sum()]
    return prices


def contract_names(net: pandapowerNet, injections: Injections) -> Array:
    names = np.full(len(injections), "", dtype=object)
    for table in ("load", "sgen"):
        if "contract" in net[table]:
            members = injections.table == table
            names[members] = net[table].contract.loc[injections.index[members]].fillna("").astype(str)
    return names


class Settlement:
    """Every injection paid, or paying, its nodal price for active power. Arrays are (state, injection)."""

    def __init__(self, solution: Solution) -> None:
        data = solution.data
        self.solution = solution
        self.sn_mva = data.grid.sn_mva
        has_a_row_each = np.array_equal(data.table.row, np.arange(len(data.injections.value)))
        self.injections = injections = data.injections if has_a_row_each else data.injections.in_states(data.table.row)
        self.power = solution.powers
        self.price = np.nan_to_num(nodal_prices(solution, np.arange(len(solution))).real)[:, injections.node]
        self.income = self.price * self.power[..., P] * injections.sign * self.sn_mva
        self.costs = np.where(data.topology.alive | injections.is_load, injections.costs(self.power), 0.0)
        self.contract = contract_names(data.grid.net, injections)

    @property
    def remedies(self) -> Array:
        """By state: what rescheduling and shedding cost."""
        remedies = self.solution.cost - self.solution.violation_costs - self.costs.sum(axis=1)
        if price := self.solution.data.formulation.deviation_price:
            remedies -= price * self.solution.voltage_deviations
        is_rounding = np.abs(remedies) < 1e-9 * np.abs(self.solution.cost)
        return np.where(is_rounding, 0.0, remedies)

    def _operator_surplus(self, weights: Array) -> float:
        return -weights @ self.income.sum(axis=1)

    def surplus(self, weights: Array) -> pd.Series:
        """Money per hour. The rows add up to the welfare, the last."""
        profit = weights @ (self.income - self.costs)
        in_pool = self.contract == ""
        generates = self.injections.sign > 0
        is_load = self.injections.is_load
        rows = {
            "producers": profit[in_pool & generates].sum(),
            "consumers": profit[in_pool & is_load].sum(),
            "storage and dclines": profit[in_pool & ~generates & ~is_load].sum(),
            "contracts": profit[~in_pool].sum(),
            "operator": self._operator_surplus(weights),
            "remedies": -weights @ self.remedies,
            "violations": -weights @ self.solution.violation_costs,
        }
        return pd.Series({**rows, "welfare": sum(rows.values())}, name="surplus", dtype=float)

    def triangle_surplus(self, weights: Array) -> pd.Series:
        """Equations 14 to 16 of Nguyen and others, which undercount whoever is at a limit."""
        injections = self.injections
        bid = injections.poly[..., P, 1] * injections.cost_scale / self.sn_mva
        least = np.where(np.isfinite(injections.low[..., P]), injections.low[..., P], 0.0)
        height = injections.sign * self.price - bid
        triangles = weights @ (height * (self.power[..., P] - least) * self.sn_mva / 2)
        rows = {
            "producers": triangles[injections.sign > 0].sum(),
            "consumers": triangles[injections.is_load].sum(),
            "operator": self._operator_surplus(weights),
        }
        return pd.Series({**rows, "sum": sum(rows.values())}, name="surplus", dtype=float)

    def contracts(self, weights: Array) -> pd.DataFrame:
        """By contract: the MW delivered, and its charge per hour: the buyers' prices less the sellers'."""
        delivered = np.where(self.injections.is_load, weights @ self.power[..., P] * self.sn_mva, 0.0)
        frame = pd.DataFrame({"contract": self.contract, "p_mw": delivered, "charge": -weights @ self.income})
        return frame[self.contract != ""].groupby("contract").sum()

    def dispatch(self, k: int) -> pd.DataFrame:
        """By injection, in state k and its own sign. `unused_mw` is curtailed wind or uncovered load."""
        injections = self.injections
        power = self.power[k]
        unused = np.maximum(injections.high[k, :, P] - power[:, P], 0)
        can_be_unused = (injections.table == "sgen") | injections.is_load
        columns = {
            "p_mw": power[:, P] * self.sn_mva,
            "q_mvar": power[:, Q] * self.sn_mva,
            "unused_mw": np.where(can_be_unused, unused * self.sn_mva, np.nan),
            "price": self.price[k],
            "cost": self.costs[k],
            "surplus": self.income[k] - self.costs[k],
        }
        index = pd.MultiIndex.from_arrays([injections.table, injections.index], names=["et", "element"])
        return pd.DataFrame(columns, index)
