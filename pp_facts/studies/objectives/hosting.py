"""Hosting capacity: how much load or generation can be connected at some buses."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandapower as pp
from scipy.optimize import linprog

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation, Growth
from pp_facts.operation.readout.market import nodal_prices
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power
from pp_facts.studies.objectives.sides import as_buses
from pp_facts.studies.problem import StudyProblem, StudySolution

_TABLES = {"load": "load", "generation": "sgen"}
# The search for the best shares: its relative gap, its most solves, and the worst states of each that give a plane.
_TOLERANCE = 1e-4
_MOST_SOLVES = 30
_STATES_READ = 8


@dataclass(frozen=True)
class Hosting(Objective):
    """The most load or generation that can be connected at some buses together, in MW and at unity power factor.

    All other demand stays as it is, and the units are dispatched to make room. It is the least over all scenarios and
    outages. An outage that cuts the buses off makes it zero in a corrective study, and is no limit in a preventive one.
    A solved net has the connections as its last loads or sgens.

    Args:
        buses: their indices.
        kind: "load" or "generation".
        shares: the part that each bus takes, the same in every state. By default the best: with several states, the
            best for the net without a plan. `plan.study.objective.shares` has those.
    """

    buses: int | Iterable[int]
    kind: str = "load"
    _: KW_ONLY
    shares: Iterable[float] | None = None

    name = "hosting"
    aim = "The aim is to connect the most power. Prices only bound the plan and break ties."
    sign = -1
    worst_case = True
    worst_scenario = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "buses", as_buses("hosting", self.buses))
        if self.kind not in tuple(_TABLES):
            raise InputError(f'Hosting takes "load" or "generation", not {self.kind!r}.')
        if self.shares is not None:
            object.__setattr__(self, "shares", _as_shares(self.shares, len(self._buses)))

    @property
    def unit(self) -> str:
        """That of the objective."""
        return "MW"

    @property
    def figure_names(self) -> tuple[str, ...]:
        return "losses_mw", "hosted_mw"

    @property
    def _buses(self) -> tuple[int, ...]:
        return self.buses  # type: ignore[return-value]  # made a tuple on creation

    def grid_to_study(self, grid: StudyGrid) -> StudyGrid:
        """With a connection at each bus."""
        supplied = grid.net.bus.index[grid.bus_node >= 0]
        if absent := [bus for bus in self._buses if bus not in supplied]:
            raise InputError(f"Hosting names the buses {listed(absent)}, which net.bus lacks or leaves without supply.")
        net = copy.deepcopy(grid.net)
        create = pp.create_loads if self.kind == "load" else pp.create_sgens
        create(net, list(self._buses), 0.0, name="hosted")
        hosting = StudyGrid(net, grid.flow_limit)
        hosting.given_sn_mva = grid.given_sn_mva
        return hosting

    def _connections(self, injections: Injections) -> Array:
        connections = np.zeros(len(injections), bool)
        connections[np.flatnonzero(injections.table == _TABLES[self.kind])[-len(self._buses) :]] = True
        return connections

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        new = self._connections(injections)
        if (is_dark := ~injections.is_connected[:, new].all(axis=0)).any():
            raise InputError(
                f"Hosting names the buses {listed(np.array(self._buses)[is_dark])}, which the scenarios' in_service "
                "columns leave without supply in some states. Leave out those buses, or those states."
            )
        injections = held(injections, injections.is_load)
        value = injections.value.copy()
        value[:, new] = injections.low[:, new] = injections.high[:, new, Q] = 0.0
        injections.high[:, new, P] = np.inf
        priced = priced_by_power(replace(injections, value=value), -grid.sn_mva * new)
        return Formulation(priced, *each_scenario(injections), growth=self._growth(priced, new))

    def _growth(self, injections: Injections, new: Array) -> Growth | None:
        """Their total, which moves each connection by its share. Without shares each is a unit of its own."""
        if self.shares is None:
            return None
        step = np.zeros(injections.value.shape[:2], complex)
        step[:, new] = self.shares
        load = (injections.value[..., P] @ injections.is_load)[:, None]
        moves = np.where(step[0] != 0, 0, -1)
        injections.high[:, new & (moves < 0), P] = 0.0
        return Growth(moves, step, np.zeros_like(load), np.full_like(load, np.inf), likely=load)

    def _settled(self, n_states: int, solve: Callable[[Objective], StudySolution]) -> Objective:
        """By cutting planes: each state's nodal prices say how the buses trade against one another at its limit."""
        count = len(self._buses)
        if self.shares is not None or count == 1 or n_states == 1:
            return self
        best = trial = replace(self, shares=[1.0] * count)
        most = 0.0
        planes: list[Array] = []
        for _ in range(_MOST_SOLVES):
            solution = solve(trial)
            hosted = self._hosted_mw(solution)
            if not solution.feasible.all() or hosted.min() < _TOLERANCE:
                break
            if hosted.min() > most:
                best, most = trial, hosted.min()
            planes += [trial._plane(solution, k, hosted[k]) for k in np.argsort(hosted)[:_STATES_READ].tolist()]
            shares, bound = _best_shares(np.array(planes))
            if bound < most * (1 + _TOLERANCE) or np.allclose(shares, np.array(trial.shares), atol=_TOLERANCE):
                break
            trial = replace(self, shares=shares)
        return best

    def _plane(self, solution: StudySolution, k: int, hosted_mw: float) -> Array:
        """Its product with the buses' powers in MW is 1 at this state's limit."""
        nodes = solution.problem.injections.node[self._connections(solution.problem.injections)]
        prices = np.nan_to_num(nodal_prices(*solution.state(k)).real[nodes])
        return prices / (prices @ np.array(self.shares) * hosted_mw or np.inf)

    def _hosted_mw(self, solution: StudySolution) -> Array:
        """By state."""
        new = self._connections(solution.problem.injections)
        return solution.by_state(lambda part: part.powers[..., P] @ new) * solution.problem.grid.sn_mva

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        hosted = float(self._hosted_mw(solution).min())
        return {"objective": hosted, "hosted_mw": hosted}


def _as_shares(given: Iterable[float], count: int) -> tuple[float, ...]:
    shares = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else []
    if len(shares) != count:
        raise InputError(f"Hosting.shares must list a number for each of its {count} buses, not {given!r}.")
    for share in shares:
        check_number("A share in Hosting", share)
    check_number("The sum of Hosting.shares", sum(shares), above=True)
    total = 1.0 if np.isclose(sum(shares), 1.0, rtol=1e-12) else sum(shares)  # stored shares stay as they are
    return tuple(float(share / total) for share in shares)


def _best_shares(planes: Array) -> tuple[Array, float]:
    """Those that allow the largest total under all planes, and that total. Its inverse is minimised."""
    count = planes.shape[1]
    scale = np.abs(planes).max() or 1.0
    found = linprog(
        np.r_[np.zeros(count), 1.0],
        A_ub=np.c_[planes / scale, -np.ones(len(planes))],
        b_ub=np.zeros(len(planes)),
        A_eq=[np.r_[np.ones(count), 0.0]],
        b_eq=[1.0],
    )
    return np.maximum(found.x[:count], 0.0), 1 / (found.fun * scale) if found.fun > 0 else np.inf
