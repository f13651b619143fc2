"""The objective of ARPA-E's GO competition, challenge 1, for a dispatch. It uses none of our solvers.

After each outage the units share the loss by their factors, within their ranges, and each holds its voltage unless it
is at a reactive limit. Switched shunts stay. Every bus then balances, so only overloads are penalised.
"""

from typing import NamedTuple

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import spsolve

# By step: where it begins in MVA, and what its price adds to that of the step before, in $/h.
PENALTY_STEPS = ((0.0, 1e3), (2.0, 4e3), (52.0, 995e3))
BRANCHES = ("line", "trafo", "impedance")
TABLES = ("ext_grid", "gen", "sgen")


class Score(NamedTuple):
    """`voltage_excess` is the worst, per unit. Above 1e-4 the competition would refuse the solution."""

    generation: float
    penalty: float
    voltage_excess: float


class Grid:
    """The arrays of a net that holds a dispatch, and no device. Powers are per unit."""

    def __init__(self, net: pandapowerNet) -> None:
        pp.runpp(net, enforce_q_lims=False, numba=False)
        inner = net._ppc["internal"]
        assert len(inner["V"]) == len(net.bus), "a bus is not supplied"
        self.base = net.sn_mva
        self.v = inner["V"]
        self.y, self.y_from, self.y_to = (inner[name].tocsr() for name in ("Ybus", "Yf", "Yt"))
        self.ends = inner["branch"][:, :2].real.astype(int).T
        net.line["sn_mva"] = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
        self.branches = [(table, k) for table in BRANCHES for k in net[table].index[net[table].in_service]]
        self.is_line = np.array([table != "trafo" for table, _ in self.branches])
        self.ratings = np.array([net[table].loc[k, ["sn_mva", "rate_c_mva"]] for table, k in self.branches], float).T
        normal = net.bus[["min_vm_pu", "max_vm_pu"]].to_numpy()
        emergency = net.bus[["min_vm_nminus1_pu", "max_vm_nminus1_pu"]].to_numpy()
        self.voltage_limits = normal.T, np.where(np.isnan(emergency), normal, emergency).T

        self.units = [(table, k) for table in TABLES for k in net[table].index[net[table].in_service]]
        self.node = net._pd2ppc_lookups["bus"][[net[table].bus[k] for table, k in self.units]]
        columns = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "factor"]
        *limits, self.factor = np.array([net[table].loc[k, columns] for table, k in self.units], float).T
        self.p_min, self.p_max, self.q_min, self.q_max = np.array(limits) / self.base
        given = np.array([net[f"res_{table}"].loc[k, ["p_mw", "q_mvar"]] for table, k in self.units], float) / self.base
        self.p = given[:, 0]
        self.demand = self.by_node(self.p) + 1j * self.by_node(given[:, 1]) - self.v * np.conj(self.y @ self.v)

    def by_node(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.node, values, len(self.v))

    def penalty(self, v: np.ndarray, after_outage: bool, lost: list[int]) -> float:
        """A line is rated on its current, and a transformer on its power."""
        excess = np.zeros(len(self.branches))
        for nodes, y in zip(self.ends, (self.y_from, self.y_to), strict=True):
            allowed = self.ratings[int(after_outage)] * np.where(self.is_line, np.abs(v[nodes]), 1.0)
            excess = np.fmax(excess, np.abs(v[nodes] * np.conj(y @ v)) * self.base - allowed)
        excess[lost] = 0.0
        return sum(price * np.maximum(excess - start, 0).sum() for start, price in PENALTY_STEPS)

    def voltage_excess(self, v: np.ndarray, after_outage: bool) -> float:
        low, high = self.voltage_limits[after_outage]
        return max((low - np.abs(v)).max(), (np.abs(v) - high).max(), 0.0)

    def after(self, lost_branches: list[int], running: np.ndarray) -> np.ndarray:
        """The voltages. A node's machines let go at a reactive limit, and hold again if the voltage turns back."""
        y = self.y
        for k in lost_branches:
            own = sparse.csr_matrix((np.ones(2), (self.ends[:, k], [0, 1])), (len(self.v), 2))
            y = y - own @ sparse.vstack([self.y_from[k], self.y_to[k]])
        q_min, q_max = (self.by_node(limit * running) for limit in (self.q_min, self.q_max))
        regulates = q_max > q_min
        side = np.zeros(len(self.v))
        v, shift = self.v, 0.0
        for _ in range(60):
            holds = regulates & (side == 0)
            v = np.where(holds, v / np.abs(v) * np.abs(self.v), v)
            v, shift = self._newton(y, v, shift, running, np.where(side > 0, q_max, q_min), holds)
            q = (v * np.conj(y @ v) + self.demand).imag
            wanted = np.where(holds, 1.0 * (q > q_max + 1e-6) - (q < q_min - 1e-6), side)
            wanted[side * (np.abs(v) - np.abs(self.v)) > 1e-6] = 0
            if (wanted == side).all():
                return v
            side = wanted
        raise RuntimeError("the machines' reactive limits do not settle")

    def _newton(
        self, y: sparse.csr_matrix, v: np.ndarray, shift: float, running: np.ndarray, q: np.ndarray, holds: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """In the angles, the free magnitudes and the `shift` that the units share."""
        free = np.flatnonzero(~holds)
        for _ in range(30):
            wanted = self.p + self.factor * shift
            p = np.clip(wanted, self.p_min, self.p_max) * running
            mismatch = v * np.conj(y @ v) + self.demand - self.by_node(p) - 1j * q
            residual = np.r_[mismatch.real, mismatch.imag[free]]
            if np.abs(residual).max() < 1e-8:
                return v, shift
            moves = running & (np.abs(wanted - p) < 1e-6)
            by_shift = sparse.csr_matrix(-self.by_node(self.factor * moves)[:, None])
            by_vm, by_va = (part.tocsr() for part in dSbus_dV(y, v))
            rows = [[by_va[:, 1:].real, by_vm[:, free].real, by_shift]]
            rows.append([by_va[free][:, 1:].imag, by_vm[free][:, free].imag, None])
            step = spsolve(sparse.bmat(rows, "csc"), -residual)
            vm = np.abs(v)
            vm[free] += step[len(v) - 1 : -1]
            v = vm * np.exp(1j * (np.angle(v) + np.r_[0.0, step[: len(v) - 1]]))
            shift += step[-1]
        raise RuntimeError("an outage has no power flow")


def score(net: pandapowerNet, outages: list[list[tuple[str, int]]], costs: dict[tuple[str, int], np.ndarray]) -> Score:
    """The units have their participation `factor` as a column. Their `costs` are points, as (MW or $/h, point)."""
    grid = Grid(net)
    generation = sum(np.interp(p * grid.base, *costs[unit]) for unit, p in zip(grid.units, grid.p, strict=True))
    penalty = 0.5 * grid.penalty(grid.v, False, [])
    voltage_excess = grid.voltage_excess(grid.v, False)
    for elements in outages:
        lost = [grid.branches.index(element) for element in elements if element in grid.branches]
        v = grid.after(lost, np.array([unit not in elements for unit in grid.units]))
        penalty += 0.5 / len(outages) * grid.penalty(v, True, lost)
        voltage_excess = max(voltage_excess, grid.voltage_excess(v, True))
    return Score(generation, penalty, voltage_excess)
