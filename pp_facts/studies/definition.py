"""The arguments of a study, declared once, and the OPFs that they make. `pp_facts.Study` adds what can be done."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.anchors import INTERFACE_TABLE
from pp_facts.elements.tables import check_is_net
from pp_facts.errors import InputError, check_number, warn_user
from pp_facts.files import PathLike
from pp_facts.grid.arrays import check_flow_limit
from pp_facts.grid.commitment import AS_SET, as_commitment
from pp_facts.grid.equipment.names import as_controls
from pp_facts.grid.rating_sets import RatingSets
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import Contingencies, OutagesLike, as_contingencies
from pp_facts.operation.emergency import UNSECURABLE, EmergencyLimits, Waiver, as_monitor
from pp_facts.operation.formulation import OperatingRules
from pp_facts.operation.outage_cases import OutageCases
from pp_facts.operation.outages import list_outages
from pp_facts.operation.pairs import Limit
from pp_facts.operation.states import StateTable
from pp_facts.studies.chunks import problem_of
from pp_facts.studies.formulator import ScenarioFormulator
from pp_facts.studies.objectives import Objective, as_objective
from pp_facts.studies.objectives.custom import SolvedState
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.scenarios import Scenarios, as_scenarios
from pp_facts.studies.scenarios.resolve import commissioned
from pp_facts.studies.size import check_size
from pp_facts.studies.storage.storages import Storages, read_storages, storage_units
from pp_facts.studies.storage_rounds import solve_from_rest
from pp_facts.studies.waivers import with_waivers_for
from pp_facts.workers.sharing import check_executor, thread_count, working

ObjectiveLike: TypeAlias = str | Objective | Callable[[SolvedState], float]
ScenariosLike: TypeAlias = Scenarios | pd.DataFrame | Mapping[str, Sequence[float | str]] | PathLike
ContingenciesLike: TypeAlias = Contingencies | OutagesLike
# Per MVA and hour. An assumption, at the low end of the penalties at which market operators let a constraint break.
USUAL_VIOLATION_PRICE = 1000.0
# The room that a waiver leaves, in each round of settling them. It grows, or the optimum would keep following it.
_WAIVER_ROOM = (1, 1, 3, 6, 10, 10)


def _option(default: Any, accept: Callable[[Any], Any]) -> Any:
    """An argument that decides the answer. `accept` checks what a user passes, and returns the value to keep."""
    return field(default=default, metadata={"accept": accept})


def _flow_limit(value: str) -> str:
    check_flow_limit(value)
    return value


def _number_or_none(name: str, value: float | None, above_zero: bool = True) -> float | None:
    if value is not None:
        check_number(name, value, above=above_zero)
    return value or None


@dataclass(frozen=True, eq=False, repr=False)
class StudyDefinition:
    """Plan files, checkpoints and every derived study follow from these fields, so none can forget an option.

    It takes what `evaluate` takes, and afterwards each field has the type that it states. The net is read when it is
    first needed.
    """

    net: InitVar[pandapowerNet]
    objective: Objective = _option("cost", as_objective)
    _: KW_ONLY
    scenarios: Scenarios = _option(None, as_scenarios)
    contingencies: Contingencies | None = _option(None, as_contingencies)
    flow_limit: str = _option("current", _flow_limit)
    loading_margin: float | None = _option(None, partial(_number_or_none, "loading_margin", above_zero=False))
    shedding_price: float | None = _option(None, partial(_number_or_none, "shedding_price"))
    controls: tuple[str, ...] = _option(None, as_controls)
    violation_price: float | None = _option(None, partial(_number_or_none, "violation_price"))
    commitment: str = _option(AS_SET, as_commitment)
    # These say how the work is run, and change no answer.
    n_jobs: int | None = None
    executor: Any = None
    progress: bool | None = None
    # What the base case took, once it is solved. A time limit must leave room to solve all states again.
    _base_seconds: ClassVar[float] = 0.0

    if TYPE_CHECKING:

        def __init__(self, net: pandapowerNet, objective: ObjectiveLike = "cost", **options: Any) -> None: ...

    def __post_init__(self, net: pandapowerNet) -> None:
        if not isinstance(net, StudyGrid):
            check_is_net(net)
        for option in fields(self):
            if accept := option.metadata.get("accept"):
                object.__setattr__(self, option.name, accept(getattr(self, option.name)))
        thread_count(self.n_jobs)
        check_executor(self.executor)
        self._check_combination()
        vars(self)["_source"] = self._with_the_monitors_limits(net)  # or the `StudyGrid` of a study that has read it

    def _with_the_monitors_limits(self, net: pandapowerNet | StudyGrid) -> pandapowerNet | StudyGrid:
        monitor = as_monitor(self.contingencies.monitor if self.contingencies else "all")
        if not (monitor.voltage_ranges or monitor.interfaces):
            return net
        if not isinstance(net, StudyGrid):
            return monitor._entered_in(net)
        entered = monitor._entered_in(net.net_as_given())
        has_them = all(entered[name].equals(net.net.get(name)) for name in ("bus", INTERFACE_TABLE) if name in entered)
        return net if has_them else entered

    def _check_combination(self) -> None:
        objective = self.objective
        if self.loading_margin is not None and objective.worst_case:
            raise InputError(
                f"loading_margin does not go with the objective {objective.name!r}, which is a margin itself."
            )
        if self.shedding_price is not None and not objective.money_weight:
            raise InputError('shedding_price needs the objective "cost", "welfare" or "redispatch".')
        pays_for_remedies = self.shedding_price is not None or (self.contingencies and not self._is_preventive)
        if objective.money_weight not in (0, 1) and pays_for_remedies:
            raise InputError(
                "Shedding and the remedies after an outage are paid in money, so that term needs the weight 1. "
                f"Divide all weights by {objective.money_weight:g}."
            )
        if objective.is_excess and (
            self.violation_price or (self.contingencies and self.contingencies.violation_price)
        ):
            raise InputError(
                'violation_price has no effect on the objective "security", which counts MVA. Leave it out.'
            )
        if objective.is_excess and self._waives_unsecurable:
            raise InputError(
                'waive="unsecurable" would waive all that the objective "security" is to fix. Leave it out.'
            )
        if self._rules.prices_violations and not objective.solved_by_opf:
            raise InputError(
                f"Preventive security and violation_price need an objective that the OPF minimises, not "
                f'{objective.name!r}. Use "cost", "welfare", "redispatch" or "losses".'
            )

    @property
    def _arguments(self) -> dict[str, Any]:
        """The keywords that make it again."""
        return {"net": vars(self)["_source"]} | {option.name: getattr(self, option.name) for option in fields(self)}

    def _derived(self, **changes: Any) -> "StudyDefinition":
        """The same study but for the `changes`. It repeats no warning about the net."""
        return StudyDefinition(**self._arguments | changes)

    def _working(self, n_jobs: int | None = None, executor: Any = None, progress: bool | None = None) -> Any:
        """The block in which it is solved: on its own workers, unless others are given."""
        n_jobs = self.n_jobs if n_jobs is None else n_jobs
        return working(n_jobs, executor or self.executor, self.progress if progress is None else progress)

    def __getstate__(self) -> dict[str, Any]:
        """A sample that goes to a worker must not take all states along. A client cannot be pickled."""
        state = {name: value for name, value in vars(self).items() if name not in ("_problem", "_base", "_scorer")}
        return state | {"executor": None}

    @property
    def _net(self) -> pandapowerNet:
        """To be read only."""
        source = vars(self)["_source"]
        return source.net if isinstance(source, StudyGrid) else source

    @property
    def _grid(self) -> StudyGrid:
        """The net as arrays, with a private copy of it. No equipment moves yet."""
        source = vars(self)["_source"]
        if not isinstance(source, StudyGrid):
            source = StudyGrid(source, self.flow_limit)
        elif source.flow_limit != self.flow_limit:
            source = StudyGrid(source.net_as_given(), self.flow_limit)
        vars(self)["_source"] = source
        return source

    @property
    def _is_preventive(self) -> bool:
        return self.contingencies is not None and self.contingencies.is_preventive

    @property
    def _rules(self) -> OperatingRules:
        contingencies = self.contingencies
        violation_price = 1.0 if self.objective.is_excess else self.violation_price
        if contingencies and self._is_preventive and not (contingencies.violation_price or violation_price):
            contingencies = replace(contingencies, violation_price=self._usual_violation_price)
        return OperatingRules(
            remedies=contingencies,
            loading_margin=self.loading_margin,
            shedding_price=self.shedding_price,
            violation_price=violation_price,
            judge=None if self.objective.solved_by_opf else self.objective.state_costs,
        )

    @property
    def _usual_violation_price(self) -> float:
        return USUAL_VIOLATION_PRICE * self.objective.violation_weight

    @cached_property
    def _settled(self) -> "StudyDefinition":
        """Itself, with the waivers and a hosting's shares as plain data. Both are found on the net without a plan."""
        study = self._with_waivers(lambda trying: trying._base)
        objective = study.objective._settled(len(study._problem), lambda own: study._derived(objective=own)._base)
        return study if objective is study.objective else study._alike(objective=objective)

    @property
    def _waives_unsecurable(self) -> bool:
        return self.contingencies is not None and self.contingencies.waive == UNSECURABLE

    def _with_waivers(
        self, solve: Callable[["StudyDefinition"], StudySolution], waivers: tuple[Waiver, ...] = ()
    ) -> "StudyDefinition":
        """With a table in place of waive="unsecurable": these `waivers`, and all that `solve` then leaves broken."""
        outages = self.contingencies
        if outages is None or not self._waives_unsecurable:
            return self
        price = outages.violation_price if self._rules.prices_violations else self._usual_violation_price
        # A study with raised limits takes another way, and may end where it breaks one more.
        for room in _WAIVER_ROOM:
            trying = self._alike(contingencies=replace(outages, waive=waivers, violation_price=price))
            solution = solve(trying)
            waivers, before = with_waivers_for(solution, waivers, room), waivers
            if waivers == before:
                break
        if not outages.is_preventive and np.nansum(solution.figures.shedding) > 0.01:
            warn_user(
                'waive="unsecurable" waives only what no remedy mends, and a corrective study may shed load. So some '
                "benefit can still rest on the shedding price: see business_case.benefit_from_shedding."
            )
        settled = replace(outages, waive=waivers)
        return trying if trying.contingencies == settled else self._alike(contingencies=settled)

    def _alike(self, **changes: Any) -> "StudyDefinition":
        """As `_derived`, but of its own class, so that it can stand for it in a plan."""
        return type(self)(**self._arguments | changes)

    @cached_property
    def _problem(self) -> StudyProblem:
        """The OPFs of all states."""
        scenarios = self.scenarios
        whole = self._grid.with_in_service(commissioned(scenarios._table, self._grid.net))
        grid = self.objective.grid_to_study(whole).with_controls(self.controls, quietly=True)
        outages = list_outages(self.contingencies, whole, self.objective.zones(grid))
        check_size(len(scenarios), len(outages), len(grid.nodes))
        # An outage takes a shunt's admittance as it is set.
        if lost_shunts := [index for outage in outages for table, index in outage.elements if table == "shunt"]:
            grid = grid.holding_shunts(lost_shunts)

        formulator = ScenarioFormulator(grid, self.objective, scenarios, self.commitment, bool(self.shedding_price))
        rules = replace(self._rules, storages=self._storages_to_schedule(formulator))
        floor = None
        if (asked := rules.remedies) is not None:
            emergency = EmergencyLimits(grid, formulator.template.injections, as_monitor(asked.monitor), asked.waivers)
            rules = replace(rules, emergency=emergency)
            floor = emergency.levels[Limit.FLOW_FROM]
        ratings = RatingSets(grid, formulator.resolver.of_branches(), len(scenarios), floor)
        rules = replace(rules, ratings=ratings)
        if self._is_preventive and outages:  # they are then no states, but constraints on the normal one
            rules = replace(rules, secured=OutageCases(grid, formulator.with_each_planned_outage, outages))
            outages = []
        table = StateTable.of(formulator, outages, scenarios.hours, scenarios.years, ratings, formulator.planned)
        return problem_of(grid, formulator, table, rules)

    def _storages_to_schedule(self, formulator: ScenarioFormulator) -> tuple[int, ...]:
        """None in a single state, or where the objective studies extremes: those have no time to balance over."""
        count = len(self.scenarios)
        if count == 1 or self.objective.worst_case or not np.array_equal(formulator.scenario, np.arange(count)):
            return ()
        return tuple(storage_units(self._net.storage, formulator.template.injections, controllable=True).tolist())

    def _storages(self, units: Array) -> Storages:
        problem = self._problem
        return read_storages(problem.grid.net, problem.injections, units, self.scenarios, problem.formulator.resolver)

    @cached_property
    def _base(self) -> StudySolution:
        """The base case: all states without a plan."""
        problem = self._problem
        began = time.perf_counter()
        with problem.progress_bar(0 if problem.is_long else len(problem)):  # chunks show their own
            units = np.array(problem.rules.storages)
            base = solve_from_rest(problem, self._storages(units)) if len(units) else problem.solve()
        vars(self)["_base_seconds"] = time.perf_counter() - began
        return base


def option_names() -> list[str]:
    """The arguments that decide the answer, beside the net."""
    return [option.name for option in fields(StudyDefinition) if option.metadata]


def split_arguments(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Keywords of `allocate`: those that define its study, and the others."""
    names = {"net", *(option.name for option in fields(StudyDefinition))}
    of_study = {name: value for name, value in arguments.items() if name in names}
    return of_study, {name: value for name, value in arguments.items() if name not in of_study}
