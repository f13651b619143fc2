"""Seeded random plans and outages, solved by the kernels and by Ipopt."""

import time
from dataclasses import replace

import numpy as np

import pp_facts as pf
from pp_facts.investment.catalogue import Catalogue
from pp_facts.kernels.records import DEAD, FAILED, OPTIMAL, REFERENCE
from pp_facts.operation.problem import NetworkChange
from pp_facts.studies.objectives.operation import Cost
from pp_facts.studies.state_set import StateSet

from . import reference_opf

KINDS = ("tcsc", "tcpst", "upfc", "svc", "statcom", "sssc")


class PlainCost(Cost):
    """Solves each outage as an OPF of its own."""

    def formulate(self, grid, injections):
        return replace(super().formulate(grid, injections), reschedules=False)


class Trials:
    """One PGLib case. Half of its trials have a line out, one that splits nothing; all have one to four devices."""

    def __init__(self, name):
        self.case = reference_opf.read_case(reference_opf.pglib(name))
        self.net = pf.networks.from_matpower(reference_opf.pglib(name))
        outages = [("line", line) for line in self.net.line.index]
        self.states = StateSet.of(pf.Study(self.net, PlainCost(), contingencies=outages, flow_limit="apparent"))
        self.catalogue = Catalogue(self.states, [pf.Candidates(kind) for kind in KINDS])
        kinds = self.states.problem.whole.data.states.nodes["kind"]
        self.whole = np.flatnonzero((kinds != DEAD).all(axis=1) & ((kinds == REFERENCE).sum(axis=1) == 1))

    def run(self, rng):
        """Our outcome and cost, our seconds, and Ipopt's solution."""
        state = rng.choice(self.whole[1:]) if rng.random() < 0.5 else 0
        lost = self.net.line.index[state - 1] if state else -1
        plan = ()
        for _ in range(rng.integers(1, 5)):
            free = self.catalogue.addable(plan) & ~((self.catalogue.element == lost) & (self.catalogue.branch >= 0))
            plan = (*plan, int(rng.choice(np.flatnonzero(free))))
        part = self.states.take(np.array([state]), np.ones(1))
        started = time.perf_counter()
        solution = part.problem.solve(
            NetworkChange(self.catalogue.controls(plan)), part.base if rng.random() < 0.5 else None
        )
        seconds, status = time.perf_counter() - started, solution.outcome["status"][0]
        out = [self.net.line.matpower_row[lost]] if state else []
        theirs = reference_opf.solve(self.case, [self._device(candidate) for candidate in plan], branches_out=out)
        return ({OPTIMAL: "solved", FAILED: "failed"}.get(status, "infeasible"), solution.cost[0], seconds, theirs)

    def _device(self, candidate):
        device = self.catalogue.device(candidate)
        if device.kind.series:
            return {"kind": device.kind.name, "branch": int(self.net.line.matpower_row[device.element])}
        return {"kind": device.kind.name, "bus": self.net.bus.index.get_loc(device.element)}
