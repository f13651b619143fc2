"""A plan's attributes that take further solves. Each is a short call, and none changes the plan's own figures."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.alternatives import alternatives_table
from pp_facts.analysis.business import business_case, returns_of
from pp_facts.analysis.contributions import contributions_table, gain_everywhere
from pp_facts.analysis.device_use import device_use_table
from pp_facts.analysis.evaluation import Evaluation, State
from pp_facts.analysis.existing_equipment import equipment_gains
from pp_facts.analysis.indicators import indicator_table
from pp_facts.analysis.optimality_gap import optimality_gap
from pp_facts.analysis.security import waiver_table
from pp_facts.analysis.sensitivity import futures_table, sensitivity_table
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.elements.tables import add_device, check_room, check_same_site
from pp_facts.errors import InputError
from pp_facts.investment.economics import Economics
from pp_facts.operation.readout.binding import Infeasible
from pp_facts.results.business_case import BusinessCase, Returns
from pp_facts.results.plan import EquipmentGains, OptimalityGap, PlanResult, relative_gap
from pp_facts.results.tables import displayed
from pp_facts.results.verification import Verification
from pp_facts.studies.scenarios.resolve import Resolver
from pp_facts.termination import PROVEN

T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class AnalysedPlan(PlanResult):
    """`pp_facts.Plan` adds the ways to show, store and repeat it."""

    _solved: SolvedPlan

    def _solve(self, question: Callable[..., T], *arguments: Any) -> T:
        """On the workers that made the plan."""
        with self._solved.working():
            return question(self._solved, *arguments)

    @property
    def _currency(self) -> str:
        return self._details.currency

    @cached_property
    def _optimality_gap(self) -> OptimalityGap | None:
        return self._details.optimality_gap or self._solve(optimality_gap)

    @property
    def gain_bound(self) -> float:
        """What no plan within the same candidates and limits can gain, as far as each OPF's optimum is global.

        NaN where the study has no valid bound; the printed plan then says why. A dear one is computed when asked for.

        There is none with outages, scheduled storage, interfaces, plant profiles or stages; for a net that is
        infeasible without devices or breaks limits at a price; for your own function or a benefit for the money; or
        with reconductoring or circuits as candidates. Nor is there one if a branch has two of UPFC, SSSC and booster as
        candidates at one end, two that compensate it, or several beside a moving tap or an asymmetry. A relaxation that
        does not converge, or that the plan beats, gives none either.
        """
        if not self.feasible or self.standing == PROVEN:
            return self.gain
        return self.gain + (self._optimality_gap.at_most if self._optimality_gap else math.nan)

    @property
    def gap(self) -> float:
        """1 − `gain` / `gain_bound`: the share of the best gain that this plan could be missing."""
        return relative_gap(self.gain, self.gain_bound)

    @cached_property
    def _equipment(self) -> EquipmentGains:
        return self._details.equipment or self._solve(equipment_gains)

    @property
    def _equipment_if_quick(self) -> EquipmentGains | None:
        return self._details.equipment if self._solved.states.problem.is_dear else self._equipment

    @property
    def free_gain(self) -> float:
        """What `controls="all"` gains with nothing built: the worth of moving the equipment that the grid has.

        NaN where the study is infeasible without devices. With many states it is an estimate from a sample.
        """
        return self._equipment.free

    @property
    def residual_gain(self) -> float:
        """The plan's `gain` once that equipment moves, both without the plan and with it. The devices stay the same."""
        return self._equipment.residual if self.feasible else math.nan

    @property
    def economics(self) -> Economics | None:
        """The prices, the financing and the `budget` that it was chosen under. None if the devices were free."""
        return self._solved.search.economics

    @property
    def before(self) -> Evaluation:
        """The study without the plan: states, prices, surplus, limits."""
        return self._solved.before

    @property
    def after(self) -> Evaluation:
        """The study with the plan. Its objective leaves out the investment."""
        return self._solved.after

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are still broken with the plan; `before.violations` has those without it."""
        return self.after.violations

    @property
    def unsecured(self) -> pd.DataFrame:
        """The limits that are paid for and not kept, with the plan; `before.unsecured` has those without it."""
        return self.after.unsecured

    @property
    @displayed("", "No limit is waived.")
    def waivers(self) -> pd.DataFrame:
        """The limits that its study raises after outages. Pass them as `waive` once the plan is applied."""
        return waiver_table(self._solved.study)

    @property
    def congestion(self) -> pd.DataFrame:
        """The branches and interfaces at their limit with the plan; `before.congestion` has those without it."""
        return self.after.congestion

    @property
    def storage(self) -> pd.DataFrame:
        """The storages' power and energy by state, with the plan; `before.storage` has those without it."""
        return self.after.storage

    @property
    def critical_outages(self) -> pd.DataFrame:
        """The outages that bind or break a limit with the plan, with their hours and cost a year."""
        return self.after.critical_outages

    @property
    def security_cost(self) -> float:
        """By how much the outages make the objective worse, with the plan."""
        return self.after.security_cost

    @property
    def findings(self) -> pd.DataFrame:
        """What `pp_facts.check` finds in the net, and what the study has assumed about it."""
        return self.before.findings

    def __getattr__(self, name: str) -> float:
        if name.endswith("_mw") and not name.startswith("_"):
            return getattr(self.after, name)
        return object.__getattribute__(self, name)  # it raises the error that has led here

    @cached_property
    def business_case(self) -> BusinessCase:
        """Yearly costs by state and by year, the cash flows, and the NPV, payback and benefit over cost."""
        self._need_money("A business case")
        return business_case(self.before, self.after, self._solved.device_costs(), self._solved.search.financing)

    @property
    def _returns(self) -> Returns | None:
        """Files before format 4 lack them, so such a plan solves its study again to print them."""
        solved = self._solved
        is_printed = self._details.money and self.investment > 0 and math.isfinite(self.gain)
        if self._details.returns or not (is_printed and solved.can_be_studied):
            return self._details.returns
        return returns_of(self.before, self.after, solved.device_costs(), solved.search.financing)

    @cached_property
    @displayed("Money is in {money}.")
    def indicators(self) -> pd.DataFrame:
        """A year `without` and `with` the plan: production cost, losses, curtailed and unserved energy, redispatch,
        hours of congestion, and CO₂ where units have a `co2_t_per_mwh`.
        """
        if self._solved.study.objective.worst_case:
            raise InputError(f"The objective {self.objective_name!r} studies extremes, and not how a year is run.")
        self._need_feasible()
        return indicator_table(self.before, self.after)

    @cached_property
    @displayed("The gain is in {unit}. The investment and the NPV are in {money}.")
    def alternatives(self) -> pd.DataFrame:
        """Side by side: nothing, the existing equipment alone, and the best plan of FACTS, of lines and shunts, and of
        both. Those that were not this plan's question take a search each, on the same states and at the same prices.
        `attrs["best"]` names the row with the highest NPV.

        The FACTS are the kinds that were asked for. `attrs["own"]` names the plan's row, which keeps its place against
        a lead of under 0.5 %. If the net is infeasible without a plan, the best row has the lowest total cost, or is
        the existing equipment if that suffices. If the objective is not money, a rival must do better for the same
        investment, or as well for less. The existing equipment of a long study is judged by a sample.
        """
        if self._solved.study.objective.per_investment:
            raise InputError('Alternatives are compared by their gain, not by that over the price. Use goal="ttc".')
        return self._solve(alternatives_table, self.gain, self._equipment_if_quick)

    @cached_property
    @displayed("The NPV is in {money}.")
    def sensitivity(self) -> pd.DataFrame:
        """The NPV with the prices, the interest, the load and the fuel costs each `low` and `high`.

        The devices and their years stay. It is NaN where the study is then infeasible, with them or without.

        Prices move by ±30 %, the interest by ±2 points, the load by ±5 % and fuel by ±25 %. In a redispatch, fuel
        stands for its prices. With many scenarios, load and fuel are judged by a sample.
        """
        self._need_money("A sensitivity")
        if not len(self.devices) or not self.before._solution.feasible.all():
            raise InputError("A sensitivity needs an NPV: a plan that builds something, on a net that runs without it.")
        return self._solve(sensitivity_table)

    @displayed("In {money}. The benefits are a year's.")
    def in_futures(self, futures: Mapping[str, Any]) -> pd.DataFrame:
        """The `npv` of these same devices in each of the `futures`, by its name.

        A future is scenarios, a net, or a dict of `net` and any arguments of `evaluate`. The rest stays as planned, and
        so do the build years. One whose years end before the last build year has an NPV, but no mean `benefit`.
        """
        self._need_money("A future's NPV")
        return self._solve(futures_table, futures)

    @cached_property
    @displayed("Gains are in {unit}.", "The plan has no devices.")
    def contributions(self) -> pd.DataFrame:
        """What each device adds to the others at their sizes: its `gain` in the objective's unit, and `net_gain`
        after its price. A `needed` device is one without which the study is infeasible, even if the existing
        equipment moves. Over several years, `pays_from_year` is the first in which it saves more than it costs.
        In a staged plan each device counts from its build year on.
        """
        self._need_feasible()
        return self._solve(contributions_table)

    @cached_property
    @displayed("In Mvar.", "The plan has no devices.")
    def device_use(self) -> pd.DataFrame:
        """The Mvar that each device works at, by state. A UPFC has a column for its series part and one for its shunt.

        A series device counts at the current of that state, so this can be far below a rating for the branch's limit.
        """
        self._need_feasible()
        return device_use_table(self.after)

    @cached_property
    def everywhere_estimate(self) -> float:
        """An estimate, not a bound: the gain from a free device at every candidate site, in the objective's unit.

        NaN if that OPF does not converge, or the net is infeasible without devices.
        """
        return self._solve(gain_everywhere)

    def check_all_hours(self) -> Evaluation:
        """The study with the plan on all the hours from which its scenarios were reduced."""
        _, after = self._solve(lambda plan: plan.on_all_hours)
        return after

    def verify(self) -> Verification:
        """Replay every state through pandapower, where `allocate` took 24, and update `feasible`."""
        verification = self.after.verify()
        objective = self.objective if verification.passed else math.nan
        # The one change to a plan: a replay that fails must not leave it a recommendation.
        vars(self).update(verification=verification, feasible=verification.passed, objective=objective)
        return verification

    def apply(self, net: pandapowerNet) -> None:
        """Add the devices to `net`, which must hold the elements that they were planned for.

        Reconductoring and circuits change their rows of `net.line`, and shunts and plants join pandapower's tables.
        Where the study's scenarios set a line's `max_i_ka`, its new conductors go into `df`, which multiplies that.
        Of a staged plan it adds all stages. `solved_net` has those of a state's year alone.
        """
        self._need_feasible()
        devices = self._solved.devices
        for device in devices:
            check_same_site(net, self._solved.study._net, device)
        check_room(net, list(devices))
        study = self._solved.study
        rated_by_scenario = Resolver(study.scenarios._table, study._net).headers("max_i_ka")
        for device in devices:
            if "rating_factor" in device.row and ("line", device.element) in rated_by_scenario:
                net.line.at[device.element, "df"] *= device.row["rating_factor"]
            else:
                add_device(net, device)

    def solved_net(self, state: State = 0) -> pandapowerNet:
        """A copy of the net with the devices, the optimal dispatch and settings of a state, and its results."""
        return self.after.solved_net(state)

    def _need_money(self, what: str) -> None:
        if not self._details.money:
            raise InputError(f'{what} needs the objective "cost", "welfare" or "redispatch".')
        self._need_feasible()

    def _need_feasible(self) -> None:
        if not self.feasible:
            raise Infeasible(f"This plan is no solution. {self.reason}")
