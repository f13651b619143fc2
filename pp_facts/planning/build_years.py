"""The best build years of some devices at given sizes.

With S(y) the set that exists in year y, which can only grow,

    minimise    Σ years  operating cost(S(y), y)  +  Σ devices  price(device, its build year)
    subject to  every year being feasible with its set.

Both terms are present values. One solve of all states gives a set's cost in every year, and the rest is a shortest
path through (year, set). A year between two studied ones is known to be feasible only if both are. A device may stay
unbuilt. After the last studied year nothing changes, so no device waits longer.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_facts.investment.economics import Economics
from pp_facts.investment.investment import Investment
from pp_facts.investment.scoring import TIE, PlanScore
from pp_facts.investment.sizing import Hints, Sizer
from pp_facts.investment.stages import StagedSizer, share_from, stage_shares
from pp_facts.kernels.records import Array
from pp_facts.search.planning import Sites
from pp_facts.studies.state_set import OperatingCost, StateSet
from pp_facts.workers.deadline import stop_if_due


@dataclass(frozen=True)
class BuildYearSettings:
    # Up to here every set is solved, 32 at most. With more devices, those that differ from the best path's by one.
    devices_in_all_sets: int = 5


SETTINGS = BuildYearSettings()


class StagedScore(NamedTuple):
    """A plan with the build year of each device. Its score compares with that of a plan that is built at once."""

    plan: Sites
    years: tuple[int, ...]
    scored: PlanScore


def latest_build_year(states: StateSet, economics: Economics) -> int:
    return min(int(states.study.scenarios._studied_years[-1]), math.ceil(economics.lifetime_years) - 1)


class Scheduler:
    """It remembers what each set of devices costs by year, since plans share them. `solves` counts those."""

    def __init__(self, sizer: Sizer, economics: Economics) -> None:
        self.sizer = sizer
        self.years = range(latest_build_year(sizer.states, economics) + 1)
        self.solves = 0
        self._economics = economics
        self._shares = stage_shares(sizer.states, economics, self.years)
        self._known: dict[str, tuple[Array, Array]] = {}

    def staged_sizer(self, plan: Sites, years: tuple[int, ...]) -> StagedSizer:
        return StagedSizer(self.sizer, dict(zip(plan, years, strict=True)))

    def best_years(self, sizes: Hints) -> StagedScore | None:
        """For these candidates at these sizes. None if no years keep every state feasible."""
        whole = tuple(sorted(sizes))
        investment = self.sizer.investment(whole)
        _, currents = self._solved(whole, sizes)
        investment.note_currents(currents.tolist())
        prices = self._prices(investment, sizes_by_control(whole, sizes))

        # A set is a number, with a bit for each device.
        bits = 1 << np.arange(len(whole))
        sets = set(range(2 ** len(whole))) if len(whole) <= SETTINGS.devices_in_all_sets else {0, int(bits.sum())}
        while True:
            members = (np.array(sorted(sets))[:, None] & bits) > 0
            costs = np.array([self._solved(_some(whole, exists), sizes)[0] for exists in members])
            path = _shortest_path(members, costs, members @ prices)
            if path is None:
                return None
            neighbours = set(((members[path] @ bits)[:, None] ^ bits).ravel().tolist())
            if neighbours <= sets:
                break
            sets |= neighbours

        is_built = members[path[-1]]
        plan = _some(whole, is_built)
        years = tuple(members[path].argmax(axis=0)[is_built].tolist())
        staged = self.staged_sizer(plan, years).investment(plan)
        staged.note_currents(currents[is_built].tolist())
        cost = float(costs[path, self.years].sum()) + self.sizer.states.cost_of_the_rest
        return StagedScore(
            plan, years, self.sizer.scoring.score(staged, sizes_by_control(plan, sizes), OperatingCost(cost, 0))
        )

    def _solved(self, plan: Sites, sizes: Hints) -> tuple[Array, Array]:
        """Each year's part of the operating cost, infinite if it is infeasible; and the devices' highest currents."""
        key = repr([(candidate, sizes[candidate]) for candidate in plan])
        if key not in self._known:
            stop_if_due()
            self.solves += 1
            investment = self.sizer.investment(plan)
            solution = self.sizer.solve(investment, sizes_by_control(plan, sizes))
            states = self.sizer.states
            by_state = solution.cost + states.gain_from_higher_losses(solution)
            costs = self._shares @ (states.weight * np.where(solution.feasible, by_state, 0.0))
            costs[self._shares[:, ~solution.feasible].any(axis=1)] = math.inf
            self._known[key] = costs, np.nan_to_num(investment.currents)
        return self._known[key]

    def _prices(self, investment: Investment, sizes: Array) -> Array:
        """As (device, build year), in units of score. A plant's fuel is part of it."""
        economics = self._economics
        present = [
            [economics._built_in(y, costs).present for y in self.years] for costs in investment.device_costs(sizes)
        ]
        fuel = np.bincount(investment.owner, investment.running_price * sizes, len(present))
        level_fuel = np.outer(fuel, [share_from(year, economics) for year in self.years])
        price = self.sizer.cost_model.weight * np.reshape(present, level_fuel.shape)
        return price + level_fuel + TIE * self.sizer.states.scale


def _some(plan: Sites, exists: Array) -> Sites:
    return tuple(candidate for candidate, is_built in zip(plan, exists, strict=True) if is_built)


def sizes_by_control(plan: Sites, sizes: Hints) -> Array:
    return np.array([size for candidate in plan for size in sizes[candidate]])


def _shortest_path(members: Array, costs: Array, prices: Array) -> list[int] | None:
    """The set of each year, from the empty first one on. `costs` and `prices` are as (set, year).

    To grow from one set to another costs the difference of their prices in that year.
    """
    is_within = (members[:, None] <= members).all(axis=2)
    total = np.where(members.any(axis=1), math.inf, 0.0)
    earlier_sets = []
    for cost, price in zip(costs.T, prices.T, strict=True):
        reached = np.where(is_within, (total - price)[:, None], math.inf)
        earlier_sets.append(reached.argmin(axis=0))
        total = reached.min(axis=0) + price + cost
    if not math.isfinite(total.min()):
        return None
    path = [int(total.argmin())]
    for earlier in reversed(earlier_sets[1:]):
        path.append(int(earlier[path[-1]]))
    return path[::-1]
