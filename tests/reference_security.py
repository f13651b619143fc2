"""The N-1 problem with priced limits, for Ipopt: one grid an outage, and one excess for each limit.

After an outage the slack takes the change in losses, and a bus's machines hold its voltage up to their reactive limit.
That switch is smoothed, and the smoothing is then taken away step by step.
"""

import copy

import casadi as ca
import numpy as np

from tests import reference_opf as reference
from tests.reference_opf import BUS_TYPE, GEN_BUS, GEN_STATUS, QMAX, QMIN, REFERENCE, VMAX, VMIN

_SMOOTHING = (1e-2, 3e-3, 1e-3, 1e-4, 1e-5)


class _AfterOutage(reference.Problem):
    def add_buses(self, load_scale, reschedule):
        unlimited = self.case["bus"].copy()
        unlimited[:, [VMIN, VMAX]] = 0.5, 2.0
        case, self.case = self.case, {**self.case, "bus": unlimited}
        super().add_buses(load_scale, reschedule)
        self.case = case
        for i in self.row.values() if self.voltages else ():
            self.require(self.vm[i] - self.excess("high", i) / 100, high=case["bus"][i, VMAX])
            self.require(self.vm[i] + self.excess("low", i) / 100, low=case["bus"][i, VMIN])

    def add_generators(self, gens_out, reschedule):
        gen = self.case["gen"]
        for number, i in self.row.items():
            here = np.flatnonzero((gen[:, GEN_BUS] == number) & (gen[:, GEN_STATUS] > 0))
            if not len(here):
                continue
            is_slack = self.case["bus"][i, BUS_TYPE] == REFERENCE
            self.p[i] -= self.variable() if is_slack else sum(self.normal.pg_mw[k] for k in here) / self.base
            low, high = gen[here][:, [QMIN, QMAX]].sum(axis=0) / self.base
            q = self.variable()
            self.q[i] -= q
            wanted = q + 10 * (self.normal.vm[i] - self.vm[i])
            above_low, above_high = (ca.sqrt((wanted - at) ** 2 + self.smoothing**2) for at in (low, high))
            self.require(q - (low + high + above_low - above_high) / 2, 0, 0)

    def limit_flow(self, branch, flow, rating):
        self.require(flow.abs2() - (rating + self.excess("flow", branch) / self.base) ** 2, high=0)

    def excess(self, *limit):
        """In MVA, or in 0.01 pu."""
        if limit not in self.excesses:
            self.excesses[limit] = self.variable(0, start=1.0)
        return self.excesses[limit]


class Secured(reference.Problem):
    """`outages` are rows of the branch table. The ratings after them are `emergency` times as high."""

    def __init__(self, case, outages, emergency, price, voltages=True):
        self.asked = outages, emergency, price, voltages
        super().__init__(case)

    def compile(self, tol):
        outages, emergency, price, self.voltages = self.asked
        self.smoothing = ca.SX.sym("smoothing")
        self.excesses = {}
        for branch in outages:
            after = copy.copy(self)
            after.__class__ = _AfterOutage
            after.rating, after.normal, after.held = emergency, self, False
            after.add_grid(1.0, None, (), (branch,))
        symbols, self.lbx, self.ubx, self.x0 = zip(*self.variables, strict=True)
        rows, self.lbg, self.ubg = zip(*self.constraints, strict=True)
        total = self.cost + price * sum(self.excesses.values())
        nlp = {"x": ca.vertcat(*symbols), "p": self.smoothing, "f": total, "g": ca.vertcat(*rows)}
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-7, "max_iter": 1000}
        warm = {"warm_start_init_point": "yes", "mu_init": 1e-4, "warm_start_bound_push": 1e-6}
        self.solvers = [
            ca.nlpsol("n1", "ipopt", nlp, {"print_time": False, "ipopt": quiet | own}) for own in ({}, warm)
        ]

    def optimum(self):
        """NaN if Ipopt does not converge."""
        start = {"x0": self.x0}
        for smoothing in _SMOOTHING:
            solver = self.solvers[len(start) > 1]
            found = solver(p=smoothing, lbx=self.lbx, ubx=self.ubx, lbg=self.lbg, ubg=self.ubg, **start)
            start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return float(found["f"]) if solver.stats()["success"] else np.nan
