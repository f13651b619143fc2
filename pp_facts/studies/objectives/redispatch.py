"""The cost of leaving a schedule, for nets that have one and no costs."""

import copy
from dataclasses import dataclass, fields, replace

import numpy as np

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.equipment.names import DCLINES
from pp_facts.grid.injections import Injections, P
from pp_facts.grid.planned_outage import PlannedOutage
from pp_facts.grid.powerflow.batch import Batch
from pp_facts.grid.powerflow.operating_point import write_outage
from pp_facts.grid.ratings import numbers
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.grid.topology import islands, sum_by_node
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation
from pp_facts.operation.problem import Problem
from pp_facts.operation.readout.market import contract_names
from pp_facts.studies.objectives.base import Objective, each_scenario, held, priced_by_power

# Sharing the imbalance changes the losses, which are shared again until they move by less than this, per unit.
_SHARED_WITHIN = 1e-8
_MOST_SHARINGS = 30


@dataclass(frozen=True, kw_only=True)
class Redispatch(Objective):
    """The least cost of moving units from their `p_mw`, and of curtailing sgens, until all limits hold.

    Controllable units move within their limits, and any other sgen can be curtailed to zero. Loads and contracts stay.
    The default prices are assumptions. A unit's own `redispatch_up_eur_per_mw` and `redispatch_down_eur_per_mw` in
    `net.poly_cost` go before them.

    A slack's schedule is what the power flow of the others' schedules leaves to it. That follows `distributed_slack`,
    `enforce_p_lims` and `enforce_q_lims` in `net.user_pf_options`. If voltages must then change, so do the losses, and
    a state without congestion can show a small cost. An applied plan changes the losses of that power flow too, so
    `evaluate` then differs from the plan by their price.

    Args:
        up_price: money per MWh for raising a unit.
        down_price: the same for lowering a gen or an ext_grid.
        curtailment_price: the same for lowering an sgen.
    """

    up_price: float = 80.0
    down_price: float = 10.0
    curtailment_price: float = 70.0

    name = "redispatch"
    aim = "The aim is the lowest cost of redispatch, curtailment and investment together."
    money = True
    counts_plants = True
    goes_by_scenario = True
    is_scheduled = True

    def __post_init__(self) -> None:
        for price in fields(self):
            check_number(f"Redispatch.{price.name}", getattr(self, price.name))

    @property
    def unit(self) -> str:
        """Money per hour."""
        return "per h"

    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        in_contracts = contract_names(grid.net, injections) != ""
        injections = held(injections, injections.is_load | in_contracts)
        injections = held(injections, injections.is_dcline & (DCLINES not in grid.moves), P)
        injections = _around_the_schedule(_with_schedules(grid, injections), in_contracts)

        schedule = injections.value[..., P]
        moves = (injections.high[..., P] > injections.low[..., P]).any(axis=0) & ~injections.is_dcline
        rise_price, fall_price = self._prices(injections) * grid.sn_mva * moves
        priced = priced_by_power(injections, rise_price)
        priced.poly[..., P, 0] = -rise_price * schedule
        priced.knee[:] = np.where(moves, schedule, np.nan)
        priced.slope_below_knee[:] = -fall_price
        return Formulation(priced, *each_scenario(injections), reschedules=True, is_scheduled=True)

    def _prices(self, injections: Injections) -> Array:
        """Of a rise and of a fall of each injection's own power. For a storage, a rise feeds in less."""
        down = np.where(injections.table == "sgen", self.curtailment_price, self.down_price)
        usual = np.array([np.full(len(injections), self.up_price), down])
        up_and_down = np.where(np.isnan(injections.redispatch.T), usual, injections.redispatch.T)
        return np.where(injections.sign > 0, up_and_down, up_and_down[::-1])


def _with_schedules(grid: Grid, injections: Injections) -> Injections:
    """Each state's is from the power flow of what it has in service."""
    if injections.planned is None:
        return _with_scheduled_slacks(grid, injections)
    powers = {name: getattr(injections, name).copy() for name in ("value", "low", "high")}
    for rows, own in injections.by_planned_outage():
        planned = own.planned_outage
        if planned is None or not planned.energised.any():
            continue
        left = _grid_during(planned, grid, injections)
        running = np.ix_(rows, planned.alive)
        on_it = replace(left.injections(n_states=len(rows)), **{name: powers[name][running] for name in powers})
        scheduled = _with_scheduled_slacks(left, on_it)
        for name, array in powers.items():
            array[running] = getattr(scheduled, name)
    return replace(injections, **powers)


def _grid_during(planned: PlannedOutage, grid: Grid, injections: Injections) -> Grid:
    """For power flows alone. Its injections are those that are alive, in their order."""
    if not planned.elements:
        return grid
    net = copy.deepcopy(grid.net)
    write_outage(net, planned.gone, one_circuit=False)
    net.gen.loc[injections.index[planned.stand_ins], "slack"] = True
    for table in ("controller", "poly_cost"):  # the study has warned of them already
        net[table] = net[table].iloc[:0]
    return Grid(net, grid.flow_limit)


def _with_scheduled_slacks(grid: Grid, injections: Injections) -> Injections:
    """Each takes what its node lacks. What lies beyond its limits goes to the others of its island, by their room."""
    slacks = np.flatnonzero(injections.slack)
    first = injections.in_states(np.zeros(1, int))
    solvers = Problem.of(grid, Formulation(first, *each_scenario(first))).solvers
    batch = Batch(grid, solvers)
    island = islands(len(grid.nodes), grid.branches)
    if grid.given_options.get("enforce_p_lims"):
        injections = _within_stated_limits(grid, injections)
    if grid.given_options.get("distributed_slack"):
        injections = _with_shared_imbalance(batch, injections, island)
    lacking = batch.lacking(injections)

    value = injections.value.copy()
    for label in np.unique(island[injections.node[slacks]]):
        own = slacks[island[injections.node[slacks]] == label]
        nodes = injections.node[own]
        low = injections.low[:, own, P]
        high = injections.high[:, own, P]
        total = value[:, own, P].sum(axis=1) + lacking[:, island == label].sum(axis=1)
        power = np.clip(value[:, own, P] + lacking[:, nodes] / np.bincount(nodes)[nodes], low, high)
        rest = (total - power.sum(axis=1))[:, None]
        # A slack without a limit has ample room, beside those with one.
        room = np.minimum(np.where(rest > 0, high - power, power - low), 1e6)
        shares = room / np.maximum(room.sum(axis=1, keepdims=True), 1e-12)
        value[:, own, P] = np.clip(power + rest * shares, low, high)
    return replace(injections, value=value)


def _within_stated_limits(grid: Grid, injections: Injections) -> Injections:
    """As pandapower's `enforce_p_lims` clips the gens and sgens."""
    is_plant = np.isin(injections.table, ("gen", "sgen")) & ~injections.slack
    scaling = _column_of(grid, injections, "scaling", 1.0)
    per_mw = np.where(scaling > 0, scaling, 1.0) / grid.sn_mva
    low = _column_of(grid, injections, "min_p_mw", -np.inf) * per_mw
    high = _column_of(grid, injections, "max_p_mw", np.inf) * per_mw
    schedule = injections.value[..., P]
    return _moved(injections, np.where(is_plant & (scaling > 0), np.clip(schedule, low, high) - schedule, 0.0))


def _moved(injections: Injections, more: Array) -> Injections:
    """With `more` active power in the schedule. A unit without a range stays without one."""
    is_fixed = injections.low[..., P] == injections.high[..., P]
    value, low, high = (array.copy() for array in (injections.value, injections.low, injections.high))
    value[..., P] += more
    low[..., P] += is_fixed * more
    high[..., P] += is_fixed * more
    return replace(injections, value=value, low=low, high=high)


def _with_shared_imbalance(batch: Batch, injections: Injections, island: Array) -> Injections:
    """As pandapower's `distributed_slack`: the machines of an island share it by their `slack_weight`."""
    xwards = batch.grid.net.xward
    if len(sharing := xwards.index[(numbers(xwards, "slack_weight", 0.0) != 0) & xwards.in_service]):
        raise InputError(
            f"net.xward rows {listed(sharing)} have a slack_weight, and the net asks for distributed_slack. "
            "A redispatch shares the imbalance among gens and ext_grids only. Set those weights to 0."
        )
    weight = _column_of(batch.grid, injections, "slack_weight", 0.0) * injections.is_machine
    own_island = island[injections.node]
    of_island = np.bincount(own_island, weight)[own_island]
    share = np.divide(weight, of_island, out=np.zeros(len(weight)), where=of_island != 0)
    for _ in range(_MOST_SHARINGS):
        more = share * sum_by_node(island.max() + 1, island, batch.lacking(injections))[:, own_island]
        injections = _moved(injections, more)
        if np.abs(more).max() < _SHARED_WITHIN:
            break
    return injections


def _column_of(grid: Grid, injections: Injections, column: str, default: float) -> Array:
    """By injection, from the tables of the units."""
    values = np.full(len(injections), default)
    for table in ("ext_grid", "gen", "sgen"):
        own = injections.table == table
        values[own] = numbers(grid.net[table], column, default)[
            grid.net[table].index.get_indexer(injections.index[own])
        ]
    return values


def _around_the_schedule(injections: Injections, in_contracts: Array) -> Injections:
    """A range holds its schedule, and a plant stops at zero. An sgen without a range can be curtailed to there."""
    schedule = injections.value[..., P]
    low = injections.low.copy()
    high = injections.high.copy()
    is_plant = np.isin(injections.table, ("gen", "sgen")) & ~injections.slack & ~in_contracts
    is_fixed_sgen = (injections.table == "sgen") & (low[..., P] == high[..., P])
    least = np.where(is_plant & (is_fixed_sgen | np.isinf(low[..., P])), 0.0, low[..., P])
    low[..., P] = np.minimum(least, schedule)
    high[..., P] = np.maximum(high[..., P], schedule)
    return replace(injections, low=low, high=high)
