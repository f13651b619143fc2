"""What `allocate` found, as data to study. `pp_facts.plan` adds the ways to show and to store it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.kinds import SIDES
from pp_facts.elements.tables import Device, add_device, check_room
from pp_facts.errors import InputError
from pp_facts.results.business import BusinessCase, business_case
from pp_facts.results.evaluation import Evaluation, State
from pp_facts.results.provenance import Provenance
from pp_facts.results.verification import Verification
from pp_facts.studies.analysis.limits import Infeasible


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
    def gain(self) -> float:
        """How much better the objective is with the plan, net of its price where the objective is money."""
        return self._provenance.sign * (self.base_objective - self.objective) + 0.0

    @property
    def free_gain(self) -> float:
        """What `controls="all"` gains with nothing built: the worth of moving the equipment that the grid has.

        NaN where the study is infeasible without devices. With many states it is an estimate from a sample.
        """
        return self._provenance.equipment_gains(self.investment).free

    @property
    def residual_gain(self) -> float:
        """The plan's `gain` once that equipment moves, both without the plan and with it. The devices stay the same."""
        return self._provenance.equipment_gains(self.investment).residual if self.feasible else math.nan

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
        if not provenance.money:
            raise InputError('A business case needs the objective "cost", "welfare" or "redispatch".')
        self._need_feasible()
        return business_case(
            self.before.states,
            self.after.states,
            provenance.sign,
            self.investment,
            provenance.running_cost,
            provenance.economics,
        )

    @cached_property
    def contributions(self) -> pd.DataFrame:
        """What each device adds to the others at their sizes: its `gain` in the objective's unit, and `net_gain`
        after its price. A `needed` device is one without which the study is infeasible, even if the existing
        equipment moves.
        """
        self._need_feasible()
        return self.devices[["kind", "site", "investment"]].join(
            self._provenance.contributions(self.devices.investment)
        )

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
        """Add the devices to `net`, which must hold the elements that they were planned for."""
        self._need_feasible()
        devices = self._provenance.set_devices
        for device in devices:
            _check_site(net, self._provenance.net, device)
        check_room(net, list(devices))
        for device in devices:
            add_device(net, device)

    def solved_net(self, state: State = 0) -> pandapowerNet:
        """A copy of the net with the devices, the optimal dispatch and settings of a state, and its results."""
        return self.after.solved_net(state)

    def _need_feasible(self) -> None:
        if not self.feasible:
            raise Infeasible(f"This plan is no solution. {self.reason}")


def _check_site(net: pandapowerNet, planned: pandapowerNet, device: Device) -> None:
    columns = [f"{side}_bus" for side in SIDES[device.et]] if device.kind.series else ["vn_kv", "name"]

    def identity(of_net: pandapowerNet) -> list[str]:
        return [_text(of_net[device.et].at[device.element, column]) for column in columns]

    if device.element not in net[device.et].index or identity(net) != identity(planned):
        raise InputError(
            f"The plan has a {device}, but in this net that row is missing or another element. "
            "Apply the plan to the net that it was made for, before any reindexing."
        )


def _text(value: Any) -> str:
    """The same for a value and for what Excel makes of it."""
    return "" if pd.isna(value) else str(value).removesuffix(".0")
