"""The study of one net with one set of devices. Its tables are read off the solution when they are first asked for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.congestion import congestion_table
from pp_facts.analysis.replay import USUAL_STATES, replay_state, verify
from pp_facts.analysis.security import (
    critical_outages_table,
    security_costs,
    unsecured_note,
    unsecured_table,
    unserved_note,
    waiver_note,
    waiver_table,
    worst_loading_table,
)
from pp_facts.analysis.state_table import state_table
from pp_facts.analysis.storage import storage_table
from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, listed, qualified
from pp_facts.grid.powerflow.replay import complete_results
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.binding import COLUMNS, Infeasible, broken_limits, describe, limit_table
from pp_facts.operation.readout.diagnosis import Cause, likeliest_cause, short_table
from pp_facts.operation.readout.equipment import equipment_table
from pp_facts.operation.readout.market import Settlement, nodal_prices, price_table
from pp_facts.operation.solution import Solution
from pp_facts.results.tables import as_card, displayed, findings_table, for_display, readable
from pp_facts.results.verification import Verification
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet

State = int | str
# A summary names so many limits, of those whose shadow price is more than the solver's noise.
_LIMITS_SHOWN = 5
_WORTH_A_WORD = 1e-4
_SHADOW_PRICES = "A shadow_price is in {unit} for one more unit of its bound."


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Evaluation:
    """What `evaluate` returns, and a plan's `before` and `after`.

    A `state` is a row of `states`, by name or position; the first by default. Money is per hour.
    A transfer's figures, such as `ttc_mw`, are attributes too.
    """

    _states: StateSet
    _solution: StudySolution
    _devices: tuple[Device, ...]
    _running_cost: float

    def __init__(
        self, study: StateSet, solution: StudySolution, devices: tuple[Device, ...] = (), extra_cost: float = 0.0
    ) -> None:
        """The `solution` of these states with new `devices`, whose plants run for `extra_cost`."""
        vars(self).update(_states=study, _solution=solution, _devices=devices, _running_cost=extra_cost)

    @property
    def unit(self) -> str:
        """The objective's unit."""
        return self._states.objective.operating_unit

    @cached_property
    def verification(self) -> Verification:
        """The replay through pandapower's power flow, of up to 24 states. `verify()` replays them all."""
        return verify(self._states, self._solution, self._devices, USUAL_STATES)

    def verify(self) -> Verification:
        """Replay every state through pandapower's power flow."""
        return self._replay(None)

    def _replay(self, most: int | None) -> Verification:
        vars(self)["verification"] = verify(self._states, self._solution, self._devices, most)
        return self.verification

    @property
    def feasible(self) -> bool:
        """Whether every state is inside all limits but those `unsecured`, and the replay agrees."""
        return self.verification.passed

    @cached_property
    def figures(self) -> dict[str, float]:
        """The objective and what goes with it; for a transfer `ttc_mw`, `increase_mw`, `losses_mw` and the margins.

        All are NaN if any state is infeasible.
        """
        states = self._states
        solution = self._solution
        if not solution.feasible.all():
            return dict.fromkeys(("objective", *states.objective.figure_names), math.nan)
        cost = states.total(self._state_costs) + self._running_cost
        if states.objective.money_weight:  # by their hours, whatever the years weigh in a search
            cost = float(states.time_shares @ solution.cost) + self._running_cost
        figures = states.objective.figures(states.problem, solution, states.state_weights(solution), cost)
        return {"losses_mw": float(states.time_shares @ solution.losses) * states.grid.sn_mva, **figures}

    @property
    def objective(self) -> float:
        """The objective in its own unit and sign; NaN unless feasible."""
        return self.figures["objective"] if self.feasible else math.nan

    @property
    def findings(self) -> pd.DataFrame:
        """What `pp_facts.check` finds in the net, and what the study has assumed about it."""
        return findings_table(self._states.findings)

    def __getattr__(self, name: str) -> float:
        if name.endswith("_mw") and not name.startswith("_") and name in self.figures:
            return self.figures[name]
        return object.__getattribute__(self, name)  # it raises the error that has led here

    @cached_property
    def _state_costs(self) -> Array:
        return self._states.state_costs(self._solution, lambda: self._devices)

    def _position(self, state: State, solved: bool = True) -> int:
        if state not in (self._states.names if isinstance(state, str) else range(len(self._states))):
            raise InputError(f"There is no state {state!r}. The states are {listed(map(repr, self._states.names))}.")
        k = self._states.names.index(state) if isinstance(state, str) else int(state)
        if solved and not self._solution.feasible[k]:
            broken = broken_limits(*self._solution.state(k))
            raise Infeasible(f"State {self._states.names[k]!r} has no solution: {describe(broken)}.", broken)
        return k

    def _detail(self, state: State, solved: bool = True) -> tuple[Solution, int]:
        return self._solution.state(self._position(state, solved))

    @cached_property
    @displayed("The value is in {unit}.")
    def states(self) -> pd.DataFrame:
        """A row for each state: its scenario, outage, year and hours in that year, and what it comes to.

        `value` is in the objective's unit and sign. `remedies` is the part of it that is paid for rescheduling and
        shedding. Further columns have the load, the losses, the MW that are shed, rescheduled and curtailed, and what
        shedding and violations cost.
        """
        return state_table(self._states, self._solution, self._state_costs)

    @cached_property
    @displayed("A positive p_mw charges. lam_p is in money per MWh.", "The net has no storage in service.")
    def storage(self) -> pd.DataFrame:
        """By state and storage: the `p_mw` that it takes, its `e_mwh` at the state's end, and the nodal price `lam_p`.

        Without a time order there is no `e_mwh`. Only a storage whose schedule is chosen has a `lam_p`.
        """
        self._need_feasible()
        return storage_table(self._states, self._solution)

    @displayed(_SHADOW_PRICES, "No limit binds.")
    def limits(self, state: State = 0) -> pd.DataFrame:
        """The limits that bind in a state, or that it breaks.

        `shadow_price` is what one more `unit` of the bound would gain, in the objective's unit.
        """
        return limit_table(*self._detail(state, solved=False))

    @cached_property
    @displayed(_SHADOW_PRICES, "No limit binds.")
    def binding(self) -> pd.DataFrame:
        """The limits that bind in the state that counts most: for a transfer, at its worst outage."""
        states = self._states
        solution = self._solution
        if not solution.feasible.all():
            return self.violations
        weights = states.state_weights(solution)
        return self.limits(int((weights * solution.congestion.rent if states.problem.is_long else weights).argmax()))

    @cached_property
    @displayed("", "No limit is broken.")
    def violations(self) -> pd.DataFrame:
        """The limits broken at the least infeasible point of each of the worst 50 states, with the shortfall."""
        solution = self._solution
        broken = np.flatnonzero(~solution.feasible & ~solution.failed)
        worst = broken[np.argsort(-solution.violation[broken], kind="stable")][:50]
        by_state = {
            k: broken_limits(*solution.state(k)).assign(state=self._states.names[k]) for k in solution.each_of(worst)
        }
        tables = [by_state[k] for k in worst]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*COLUMNS, "state"])

    @cached_property
    @displayed("The cost is in {unit}.", "No limit is broken at a price.")
    def unsecured(self) -> pd.DataFrame:
        """The limits that stay broken, by `state` and each with its worst `outage`, the dearest first.

        `excess` is in the limit's `unit`. Its `cost`, at the violation price, is part of the state's value.
        """
        return unsecured_table(self._states, self._solution)

    @property
    @displayed("", "No limit is waived.")
    def waivers(self) -> pd.DataFrame:
        """The limits that the study raises after outages, each to its `level`. `waive=` takes this table."""
        return waiver_table(self._states.study)

    @cached_property
    @displayed(
        "Hours a year at the limit. The rent is its shadow price times the limit, summed over those hours.",
        "No branch or interface is ever at its limit.",
    )
    def congestion(self) -> pd.DataFrame:
        """By branch or interface, the dearest first: its `hours` a year at its limit, and its `rent` a year.

        The rent is the shadow price times the limit, in the objective's unit times hours. `outage` causes most of it.
        """
        self._need_feasible()
        return congestion_table(self._states, self._solution)

    @cached_property
    def _security_costs(self) -> Array:
        objective = self._states.objective
        if objective.worst_case:
            table = "limits()" if self._states.study._is_preventive else "states"
            raise InputError(f"The objective {objective.name!r} counts by its worst outage. See `{table}`.")
        self._need_feasible()
        return security_costs(self._states, self._solution)

    @property
    def security_cost(self) -> float:
        """By how much the outages make the objective worse, with the same devices. Any priced excess is included."""
        return float(self._states.time_shares @ self._security_costs)

    @cached_property
    def critical_outages(self) -> pd.DataFrame:
        """The outages that bind or break a limit: their `hours` a year, and their part of a year's security `cost`.

        An outage's cost is its own penalty plus a share of the extra dispatch cost. The shares follow the shadow prices
        of its constraints.
        """
        table = critical_outages_table(self._states, self._solution, self._security_costs)
        caption = "The hours a year in which each binds or breaks a limit. The cost is summed over those hours."
        if_empty = "No outage binds or breaks a limit." if self._states.problem.outages else "No outage was studied."
        return for_display(table, caption, if_empty)

    @cached_property
    @displayed("In percent of the emergency limit.")
    def worst_loadings(self) -> pd.DataFrame:
        """By branch, the highest first: its loading in percent of its emergency limit, over all outages and states."""
        if not self._states.problem.outages:
            raise InputError("This study has no outages. Pass contingencies.")
        return worst_loading_table(self._states, self._solution)

    @property
    def _security_notes(self) -> list[str]:
        waived = waiver_note(self._states.study)
        if not self._solution.feasible.all():
            return waived
        return [*self._unsecured_notes, *waived, *self._unserved_notes]

    @property
    def _unserved_notes(self) -> list[str]:
        rules = self._states.problem.rules
        may_lose_demand = self._states.problem.outages or rules.shedding_price is not None
        runs_a_year = not self._states.objective.worst_case
        return unserved_note(self._states, self._solution) if may_lose_demand and runs_a_year else []

    @property
    def _unsecured_notes(self) -> list[str]:
        if not self._states.problem.rules.prices_violations:
            return []
        cost = float(self._states.time_shares @ self._solution.figures.violations)
        notes = unsecured_note(self.unsecured, self.unit, cost)
        if notes and self._states.objective.worst_case:
            notes.append(
                f"Warning: No {self._states.objective.name} is secure. The figure is reached with those limits broken, "
                "and a plan lowers their excess first. To count from the limits that the net can keep, pass "
                'waive="unsecurable" to Contingencies.'
            )
        return notes

    @cached_property
    def _cause(self) -> Cause:
        """Of the state with the largest violation. One without any point comes last: the others say more."""
        solution = self._solution
        violation = np.where(solution.failed, 0.0, solution.violation)
        worst = np.where(solution.feasible, -1.0, violation).argmax()
        return likeliest_cause(*solution.state(int(worst)))

    @property
    def _headline(self) -> str:
        """The first line of `message`."""
        if self._solution.feasible.all():
            return "" if self.feasible else f"The solution {self.verification}."
        if len(self._states) == 1:
            return f"Infeasible. The likeliest cause: {self._cause}"
        infeasible = np.flatnonzero(~self._solution.feasible)
        names = listed((repr(self._states.names[k]) for k in infeasible), 2)
        scope = f"{len(infeasible)} of {len(self._states)} states ({names})"
        headline = f"Infeasible in {scope}. The likeliest cause: {self._cause}"
        failed = np.flatnonzero(self._solution.failed)
        if len(failed):
            headline += f" No point at all was found for {listed(repr(self._states.names[k]) for k in failed)}."
        return headline

    @property
    def message(self) -> str:
        """Why it is infeasible: the likeliest cause, and a short table of the limits broken. Empty if it is not."""
        return f"{self._headline}\n{short_table(self.violations)}" if len(self.violations) else self._headline

    def solved_net(self, state: State = 0) -> pandapowerNet:
        """A copy of the net in that state, with its devices and results.

        The optimal dispatch and settings are its set-points, so `pp_facts.runpp` reproduces the state.
        """
        k = self._position(state)
        solved, point = replay_state(self._states, self._solution, self._devices, k)
        if not solved.confirms:
            raise Infeasible(
                f"pandapower's power flow does not confirm state {self._states.names[k]!r}. {solved.worst}"
            )
        price = nodal_prices(*self._solution.state(k))
        complete_results(solved.net, point, price, float(self._solution.cost[k]))
        solved.net.sn_mva = self._states.grid.given_sn_mva
        return solved.net

    @displayed("In money per MWh, and lam_q per Mvarh.")
    def prices(self, state: State = 0) -> pd.DataFrame:
        """By bus, in money per MWh: `lam_p` = `energy` + `loss` + `congestion`; and `lam_q` per Mvarh."""
        self._need_money("Nodal prices")
        return price_table(*self._detail(state))

    @displayed(_SHADOW_PRICES, "No branch is at its limit.")
    def branch_prices(self, state: State = 0) -> pd.DataFrame:
        """The branches at their limit, with the shadow price of one more MVA."""
        table = self.limits(self._position(state))
        return table[table.limit == "flow"].set_index(["et", "element"])[["name", "bound", "unit", "shadow_price"]]

    def dispatch(self, state: State = 0) -> pd.DataFrame:
        """By element: power, what is left unused (curtailed wind, uncovered load), price, cost and surplus."""
        solution, position = self._detail(state)
        table = Settlement(solution).dispatch(position)
        if not self._states.objective.money:
            return for_display(table[["p_mw", "q_mvar"]])
        return for_display(table, "Prices are in money per MWh, and other money is per hour.")

    @displayed("", 'No existing equipment may move. controls="all" frees it.')
    def equipment(self, state: State = 0) -> pd.DataFrame:
        """The existing equipment that may move: as it is `set`, and its `optimal` position, voltage or power."""
        return equipment_table(*self._detail(state))

    @property
    @displayed("In money per hour.")
    def surplus(self) -> pd.Series:
        """Producers', consumers' and the operator's expected surplus at nodal prices. They add up to the welfare."""
        surplus = self._expected("Surpluses", Settlement.surplus)
        return surplus[(surplus != 0) | surplus.index.isin(("producers", "consumers", "operator", "welfare"))]

    @property
    @displayed("In money per hour.")
    def triangle_surplus(self) -> pd.Series:
        """The surpluses by the formulas of Nguyen and others. They undercount whoever is at a limit."""
        return self._expected("Surpluses", Settlement.triangle_surplus)

    @property
    @displayed("Money is per hour.", "The net has no contracts.")
    def contracts(self) -> pd.DataFrame:
        """By contract: the expected MW, and the charge for the difference in nodal prices."""
        return self._expected("Contract charges", Settlement.contracts)

    def _expected(self, what: str, table_of: Callable[[Settlement, Array], Any]) -> Any:
        """A table of the market, weighted by the states' hours."""
        self._need_money(what)
        self._need_feasible()
        time_shares = self._states.time_shares
        tables = []
        for solution, positions, own in self._solution.parts():
            weights = np.zeros(len(solution))
            weights[own] = time_shares[positions]
            tables.append(table_of(Settlement(solution), weights))
        return sum(tables[1:], tables[0])

    def _need_feasible(self) -> None:
        if not self._solution.feasible.all():
            raise Infeasible(self.message, self.violations)

    def _need_money(self, what: str) -> None:
        if not self._states.objective.money:
            raise InputError(f'{what} need the objective "cost", "welfare" or "redispatch".')

    def _lines(self) -> list[str]:
        """The headline, and what follows the tables."""
        findings = [str(finding) for finding in self._states.findings]
        if not self.feasible:
            return [self._headline, *waiver_note(self._states.study), *findings]
        others = ", ".join(_named(name, value) for name, value in self.figures.items() if name != "objective")
        headline = f"{self._states.objective.name}: {readable(self.objective)} {self.unit}".rstrip()
        return [qualified(headline, others), *self._security_notes, *findings, str(self.verification)]

    @property
    def _dearest_limits(self) -> pd.DataFrame:
        return self.binding[self.binding.shadow_price > _WORTH_A_WORD]

    def __repr__(self) -> str:
        headline, *lines = self._lines()
        if not self.feasible:
            return "\n".join([self.message, *lines])
        names = [f"{row.limit} of {row.name}" for row in self._dearest_limits.itertuples()]
        binding = [f"binding: {listed(names, _LIMITS_SHOWN)}"] if names else []
        return "\n".join([headline, *binding, *lines])

    def _repr_html_(self) -> str:
        if self.feasible:
            limits = self._dearest_limits[["limit", "name", "bound", "unit", "shadow_price"]]
            where = " in the state that counts most" if len(self._states) > 1 else ""
            caption = f"The limits that bind{where}. {self.binding._caption}"
        else:
            limits = self.violations[["state", "limit", "name", "value", "bound", "unit"]]
            caption = "The limits that are broken."
        shown = limits.head(_LIMITS_SHOWN).reset_index(drop=True)
        tables = [for_display(shown, caption)] if len(shown) else []
        return as_card("\n".join(self._lines()), *tables)


def _named(figure: str, value: float) -> str:
    """Such as "losses 1.32 MW"."""
    name, is_a_power, _ = figure.partition("_mw")
    return f"{name.replace('_', ' ')} {readable(value)}" + " MW" * bool(is_a_power)
