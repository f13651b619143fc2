"""What `allocate` found, as data to study. `pp_facts.plan` adds the ways to show and to store it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import add_device, check_room, check_same_site
from pp_facts.errors import InputError
from pp_facts.investment.economics import DeviceCosts
from pp_facts.operation.readout.binding import Infeasible
from pp_facts.results.business import BusinessCase, business_case
from pp_facts.results.evaluation import Evaluation, State
from pp_facts.results.existing import EquipmentGains
from pp_facts.results.indicators import indicator_table
from pp_facts.results.provenance import Provenance
from pp_facts.results.rivals import alternatives_table
from pp_facts.results.verification import Verification
from pp_facts.results.what_if import device_costs, futures_table, sensitivity_table
from pp_facts.search.planning import PROVEN


@dataclass(repr=False, eq=False)
class PlanResult:
    """What to build, and what it brings.

    Attributes
    ----------
    devices : a row a device: `kind`, `et`, `element`, `site` (by the net's names), `rating_mvar`, `investment`,
        its range columns, and its settings in the first state.
    objective, base_objective : with and without the plan, in `unit`. Money objectives include the investment
        as an hourly charge, and are means over the years studied. NaN where that case is infeasible.
    feasible : whether every state is inside all limits, and pandapower's replay (`verification`) agrees.
    standing, standing_detail : how sure the search is.
    reason : why this is the answer, where it is to build nothing or where limits are broken.
    notes : what else to know, such as the findings about the net.
    evaluations, history, seconds : the plans scored, the best objective along the way, and the time taken.
    runners_up : the next best plans that were scored on all states.
    search_objective : where genes hold the settings, the best feasible genome's objective, before an OPF refined it.
    versions : of the packages that made the plan.
    """

    devices: pd.DataFrame
    objective_name: str
    unit: str
    objective: float
    base_objective: float
    feasible: bool
    verification: Verification
    standing: str
    standing_detail: str
    reason: str
    notes: list[str]
    method: str
    evaluations: int
    seconds: float
    history: pd.DataFrame
    runners_up: pd.DataFrame
    search_objective: float
    versions: dict[str, str]
    _provenance: Provenance = field(repr=False)

    @property
    def investment(self) -> float:
        """The price of all devices."""
        return float(self.devices.investment.sum())

    @property
    def _costs(self) -> DeviceCosts:
        return DeviceCosts.total(device_costs(self.devices, self._provenance.prices))

    @property
    def gain(self) -> float:
        """How much better the objective is with the plan, net of its price where the objective is money."""
        return self._provenance.sign * (self.base_objective - self.objective) + 0.0

    @property
    def gain_bound(self) -> float:
        """What no plan within the same candidates and limits can gain, as far as each OPF's optimum is global.

        NaN where the study has no valid bound; the printed plan then says why. A dear one is computed when asked for.
        """
        if not self.feasible:
            return math.nan
        if self.standing == PROVEN:
            return self.gain
        return self.gain + self._provenance.most_shortfall(self._costs)

    @property
    def gap(self) -> float:
        """1 − `gain` / `gain_bound`: the share of the best gain that this plan could be missing."""
        bound = self.gain_bound
        if bound == self.gain:
            return 0.0
        # Over several years a plan is chosen by its NPV, and its mean gain can be negative.
        return 1 - self.gain / bound if self.gain > 0 or math.isnan(bound) else 1.0

    @property
    def free_gain(self) -> float:
        """What `controls="all"` gains with nothing built: the worth of moving the equipment that the grid has.

        NaN where the study is infeasible without devices. With many states it is an estimate from a sample.
        """
        return self._provenance.equipment_gains(self._costs).free

    @property
    def residual_gain(self) -> float:
        """The plan's `gain` once that equipment moves, both without the plan and with it. The devices stay the same."""
        return self._provenance.equipment_gains(self._costs).residual if self.feasible else math.nan

    @property
    def before(self) -> Evaluation:
        """The study without the plan: states, prices, surplus, limits."""
        return self._provenance.before

    @property
    def after(self) -> Evaluation:
        """The study with the plan. Its objective leaves out the investment."""
        return self._provenance.after

    @property
    def violations(self) -> pd.DataFrame:
        """The limits that are still broken with the plan; `before.violations` has those without it."""
        return self.after.violations

    @property
    def unsecured(self) -> pd.DataFrame:
        """The limits that are paid for and not kept, with the plan; `before.unsecured` has those without it."""
        return self.after.unsecured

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
        raise AttributeError(f"Plan has no attribute {name!r}")

    @cached_property
    def business_case(self) -> BusinessCase:
        """Yearly costs by state and by year, net benefit, NPV, payback and benefit-to-cost ratio."""
        provenance = self._provenance
        self._need_money("A business case")
        return business_case(self.before, self.after, self._costs, provenance.running_cost, provenance.economics)

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """A year `without` and `with` the plan: production cost, losses, curtailed and unserved energy, redispatch,
        hours of congestion, and CO₂ where units have a `co2_t_per_mwh`.
        """
        if self.after._study.objective.worst_case:
            raise InputError(f"The objective {self.objective_name!r} studies extremes, and not how a year is run.")
        self._need_feasible()
        return indicator_table(self.before, self.after)

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        """Side by side: nothing, the existing equipment alone, and the best plan of FACTS, of lines and shunts, and of
        both. Those that were not this plan's question take a search each, and are not replayed.
        """
        provenance = self._provenance
        study = provenance.study
        if study.objective.per_investment:
            raise InputError('Alternatives are compared by their gain, not by that over the price. Use goal="ttc".')
        own = {
            "plan": ", ".join(self.devices.kind + " at " + self.devices.site) or "nothing",
            "investment": self.investment,
            "gain": self.gain,
            "npv": self.business_case.npv if self.feasible and provenance.money else math.nan,
            "feasible": self.feasible,
        }
        is_at_hand = provenance.equipment is not None or not study.is_dear
        equipment = provenance.equipment_gains(self._costs) if is_at_hand else EquipmentGains(math.nan, math.nan)
        return alternatives_table(study, provenance.search, own, equipment.free, equipment.mends)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The NPV with the prices, the interest, the load and the fuel costs each `low` and `high`.

        The devices stay the same. It is NaN where the study is then infeasible, with them or without.
        """
        self._need_money("A sensitivity")
        if not len(self.devices) or not self.before._solution.feasible.all():
            raise InputError("A sensitivity needs an NPV: a plan that builds something, on a net that runs without it.")
        return sensitivity_table(self.before, self.after, self.devices, self._provenance.prices)

    def in_futures(self, futures: Mapping[str, Any]) -> pd.DataFrame:
        """The `npv` of these same devices in each future, by its name.

        A future is scenarios, a net, or a dict of `net` and any arguments of `evaluate`. The rest stays as planned.
        """
        provenance = self._provenance
        self._need_money("A future's NPV")
        return futures_table(futures, provenance.study, provenance.set_devices, self._costs, provenance.prices)

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """What each device adds to the others at their sizes: its `gain` in the objective's unit, and `net_gain`
        after its price. A `needed` device is one without which the study is infeasible, even if the existing
        equipment moves. Over several years, `pays_from_year` is the first in which it saves more than it costs.
        """
        self._need_feasible()
        costs = device_costs(self.devices, self._provenance.prices)
        return self.devices[["kind", "site", "investment"]].join(self._provenance.contributions(costs))

    @cached_property
    def everywhere_estimate(self) -> float:
        """An estimate, not a bound: the gain from a free device at every candidate site, in the objective's unit.

        NaN if that OPF does not converge, or the net is infeasible without devices.
        """
        return self._provenance.gain_everywhere()

    def check_all_hours(self) -> Evaluation:
        """The study with the plan on all the hours from which its scenarios were reduced."""
        return self._provenance.on_all_hours[1]

    def verify(self) -> Verification:
        """Replay every state through pandapower, where `allocate` took 24, and update `feasible`."""
        self.verification = self.after.verify()
        self.feasible = self.verification.passed
        self.objective = self.objective if self.feasible else math.nan
        return self.verification

    def apply(self, net: pandapowerNet) -> None:
        """Add the devices to `net`, which must hold the elements that they were planned for.

        Reconductoring and circuits change their rows of `net.line`, and shunts and plants join pandapower's tables.
        """
        self._need_feasible()
        devices = self._provenance.set_devices
        for device in devices:
            check_same_site(net, self._provenance.net, device)
        check_room(net, list(devices))
        for device in devices:
            add_device(net, device)

    def solved_net(self, state: State = 0) -> pandapowerNet:
        """A copy of the net with the devices, the optimal dispatch and settings of a state, and its results."""
        return self.after.solved_net(state)

    def _need_money(self, what: str) -> None:
        if not self._provenance.money:
            raise InputError(f'{what} needs the objective "cost", "welfare" or "redispatch".')
        self._need_feasible()

    def _need_feasible(self) -> None:
        if not self.feasible:
            raise Infeasible(f"This plan is no solution. {self.reason}")
