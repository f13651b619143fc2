"""Transfer capability, after Jirapong's thesis on ATC with multi-type FACTS controllers, chapters 3 and 4."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.areas import area_column
from pp_facts.grid.arrays import Grid
from pp_facts.grid.equipment.names import DCLINES
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.grid.ratings import numbers
from pp_facts.grid.slacks import reference_nodes
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.grid.topology import islands
from pp_facts.kernels.records import Array
from pp_facts.operation.formulation import Formulation, Growth
from pp_facts.released import also_named
from pp_facts.studies.objectives.base import Objective, held, priced_by_power
from pp_facts.studies.objectives.sides import Side, as_buses, buses_of, find_sides, headroom, same_island, shares_of
from pp_facts.studies.problem import StudyProblem, StudySolution
from pp_facts.studies.reliability import capacity_benefit_margin, rts_load_profile
from pp_facts.studies.size import check_size

BusesLike: TypeAlias = int | Iterable[int]
FactorsLike: TypeAlias = Mapping[int, float] | pd.Series | Iterable[tuple[int, float]]
ZonesLike: TypeAlias = Hashable | Iterable[Hashable]

GOALS = ("ttc", "atc", "benefit_cost")
_CBM_OPTIONS = ("lole_hours", "load_profile")
_MARGIN_OPTIONS = ("load_uncertainty", "trm_samples", "seed", "cbm_mw", *_CBM_OPTIONS)


@dataclass(frozen=True)
class Transfer(Objective):
    """The most that some loads can draw from some generators, in MW.

    The source's ext_grids and controllable gens and sgens move within their limits. The sink's loads rise at constant
    power factor, each bus by itself. All generator voltages are free, but a fixed set-point stays if its bus has no
    `max_vm_pu`. Controllable devices move, and everything else holds. A slack outside the source covers only the change
    in losses, and further ones in its island keep their power.

    These are refused: an empty source or sink, or a bus in both; a sink without load, or a source without headroom; no
    AC path between them; one slack in the source and another outside it in the same island. With `in_service`
    scenarios, so are a state that parts the two or leaves an island without its slack, several slacks outside the
    source, `source_factors` where a source unit is out, and a computed CBM where a unit or load of the sink is out.

    Args:
        source_buses: indices of `net.bus`.
        sink_buses: the same.
        minus_losses: find the optimum of the TTC less the losses. The result's objective is still the TTC there.
            Without it, where generation alone limits the TTC, `losses_mw` is that of any point which reaches it.
        goal: "ttc" is the sink's whole load. "atc" is TTC − TRM − CBM. "benefit_cost" is the MW that a plan gains, net
            of losses, for each million invested. That ratio favours the smallest device that gains anything.
        source_factors: shares of the increase, by bus. A bus without one holds, and generators at one bus split theirs
            equally. The first generator to be full then ends the transfer. A slack's share comes on top of the change
            in losses.
        sink_factors: the same for the loads.
        max_angle_degree: a limit on the angle across each line. None lifts it.
        max_vcpi: a limit on each load bus's voltage collapse proximity indicator. None lifts it. The VCPI is |Z|·|S| /
            v², the bus's Thévenin impedance over that of its load. Z is taken for each outage, with every regulated
            voltage as an ideal source, and without the other loads and the FACTS devices. Where the load is fixed,
            `binding` lists this limit as "min voltage".
        load_uncertainty: for the TRM: each draw raises every load outside the sink by a uniform share up to this.
        trm_samples: the number of draws. The TRM is what the worst takes off the TTC.
        seed: that of the draws.
        cbm_mw: a CBM of your own, in place of the next two.
        lole_hours: the CBM is the least firm import that keeps the sink's loss-of-load expectation at this many hours a
            year. It needs a `max_p_mw` and a `forced_outage_rate` for each generator in the sink.
        load_profile: hourly shares of the sink's load, for the CBM. By default those of the IEEE RTS.
    """

    source_buses: BusesLike
    sink_buses: BusesLike
    minus_losses: bool = field(default=False, kw_only=True)
    goal: str = field(default="ttc", kw_only=True)
    source_factors: FactorsLike | None = field(default=None, kw_only=True)
    sink_factors: FactorsLike | None = field(default=None, kw_only=True)
    max_angle_degree: float | None = field(default=44.0, kw_only=True)
    max_vcpi: float | None = field(default=1.0, kw_only=True)
    load_uncertainty: float = field(default=0.02, kw_only=True)
    trm_samples: int = field(default=20, kw_only=True)
    seed: int = field(default=0, kw_only=True)
    cbm_mw: float | None = field(default=None, kw_only=True)
    lole_hours: float = field(default=2.4, kw_only=True)
    load_profile: Iterable[float] | None = field(default=None, kw_only=True, repr=False)

    name = "transfer"
    aim = "The aim is the capability to transfer power from the source to the sink."
    frees_voltages = True
    sign = -1
    worst_case = True

    def __post_init__(self) -> None:
        for side in ("source", "sink"):
            buses = as_buses(side, getattr(self, f"{side}_buses"))
            object.__setattr__(self, f"{side}_buses", buses)
            object.__setattr__(self, f"{side}_factors", _factors(side, getattr(self, f"{side}_factors"), buses))
        if both := sorted(set(self._source.buses) & set(self._sink.buses)):
            raise InputError(f"Source and sink overlap in the buses {listed(both)}. Put each on one side only.")
        if self.goal not in GOALS:
            raise InputError(f"goal must be one of {listed(map(repr, GOALS))}, not {self.goal!r}.")
        for name in ("max_angle_degree", "max_vcpi", "cbm_mw"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=name != "cbm_mw")
        for name in ("load_uncertainty", "lole_hours", "trm_samples", "seed"):
            check_number(name, getattr(self, name), whole=name in ("trm_samples", "seed"))
        for name in ("trm_samples", "seed"):
            object.__setattr__(self, name, int(getattr(self, name)))
        if self.load_profile is not None:
            object.__setattr__(self, "load_profile", _profile(self.load_profile))
        given = [own.name for own in fields(self) if getattr(self, own.name) != own.default]
        if self.goal != "atc" and (idle := [name for name in given if name in _MARGIN_OPTIONS]):
            raise InputError(f'{listed(idle)}: the margins count only with goal="atc". Pass that too.')
        if self.cbm_mw is not None and (idle := [name for name in given if name in _CBM_OPTIONS]):
            raise InputError(f"cbm_mw leaves nothing for {listed(idle)} to decide. Pass one or the other.")

    @classmethod
    def between_zones(cls, net: pandapowerNet, source: ZonesLike, sink: ZonesLike, **options: Any) -> "Transfer":
        """The transfer from `source` to `sink`, which are values of `net.bus.zone` or lists of them.

        `options` are the other arguments of `Transfer`.
        """
        return cls(_buses_in(net, "zone", source), _buses_in(net, "zone", sink), **options)

    @classmethod
    def between_areas(cls, net: pandapowerNet, source: ZonesLike, sink: ZonesLike, **options: Any) -> "Transfer":
        """As `between_zones`, with `source`, `sink` and `options`, for `net.bus.area`.

        In a net without several areas, the zones stand for them.
        """
        column = area_column(net)
        return cls(_buses_in(net, column, source), _buses_in(net, column, sink), **options)

    @property
    def unit(self) -> str:
        """That of the objective."""
        return "MW per million" if self.per_investment else "MW"

    @property
    def operating_unit(self) -> str:
        """That of the transfer itself."""
        return "MW"

    @property
    def _source(self) -> Side:
        return Side(self.source_buses, self.source_factors)  # type: ignore[arg-type]  # made tuples on creation

    @property
    def _sink(self) -> Side:
        return Side(self.sink_buses, self.sink_factors)  # type: ignore[arg-type]

    @property
    def per_investment(self) -> bool:
        return self.goal == "benefit_cost"

    @property
    def figure_names(self) -> tuple[str, ...]:
        margins = ("trm_mw", "cbm_mw", "atc_mw") if self.goal == "atc" else ()
        return ("ttc_mw", "increase_mw", "losses_mw", *margins)

    def zones(self, grid: Grid) -> pd.Series:
        buses = grid.net.bus.index
        return pd.Series(np.select([buses.isin(self.source_buses), buses.isin(self.sink_buses)], [1, 2], 0), buses)

    @also_named(who="injections")
    def sides(self, grid: Grid, injections: Injections) -> tuple[Array, Array]:
        """Which injections are the source's generators, and which the sink's loads."""
        return find_sides(grid, injections, self._source, self._sink)

    @also_named(who="injections")
    def formulate(self, grid: StudyGrid, injections: Injections) -> Formulation:
        source, sink = self.sides(grid, injections)
        if injections.planned is not None:
            self._check_planned_outages(grid, injections, source, sink)
        if self.goal == "atc":
            self.capacity_benefit_margin(grid)  # missing data should stop a search before it starts
        load = injections.value[..., P] @ injections.is_load
        # A search that draws the transfer at random stays below five times the load.
        room = np.minimum(headroom(grid, injections, source), 5 * load)

        # A row for each scenario, and for each draw of the other loads that the TRM needs.
        draws = 1 + self.trm_samples if self.goal == "atc" else 1
        check_size(len(injections.value) * draws, n_nodes=len(grid.nodes))
        scenario, draw = np.divmod(np.arange(len(injections.value) * draws), draws)
        injections = _with_further_slacks_held(grid, injections.in_states(scenario), source)
        rises = np.random.default_rng(self.seed).uniform(0, self.load_uncertainty, (len(scenario), len(injections)))
        uncertain = (draw > 0)[:, None] & injections.is_load & ~sink
        injections.value[:] *= np.where(uncertain, 1 + rises, 1.0)[..., None]

        # Only the transfer, the slacks, the machines' voltages and the study's controls move.
        growth, slack_share = self._growth(grid, injections, source, sink, room[scenario])
        moves = source if self.source_factors is None else source & (growth.variable >= 0)
        injections = held(injections, ~injections.regulates, Q)
        moves = moves | injections.slack | (injections.is_dcline & (DCLINES in grid.moves))
        injections = held(injections, ~moves, P)
        injections = _with_free_voltages(grid, injections)

        loss_weight = 1.0 if self.minus_losses or self.per_investment else 0.0
        price = loss_weight * injections.loss_signs - np.where(sink, 1.0, 0.0)
        # A slack in the source is free, unless factors tie it to other generators.
        source_is_tied = (growth.variable[source] >= 0).any()
        covers = injections.slack & same_island(grid, injections, sink) & (~source | source_is_tied)
        return Formulation(
            priced_by_power(injections, price * grid.sn_mva),
            scenario,
            draw,
            loss_price=loss_weight * grid.sn_mva,
            growth=growth,
            covers_losses=covers if covers.any() else None,
            slack_share=slack_share if covers.any() else None,
            angle_limit=None if self.max_angle_degree is None else math.radians(self.max_angle_degree),
            vcpi_limit=self.max_vcpi,
        )

    def _check_planned_outages(self, grid: Grid, injections: Injections, source: Array, sink: Array) -> None:
        """Who takes part, by which share, and who covers the losses is the same in all states."""
        in_sink = np.isin(buses_of(grid, injections), self._sink.buses)
        for _, own in injections.by_planned_outage():
            planned = own.planned_outage
            assert planned is not None
            island = islands(len(grid.nodes), grid.branches[planned.on])[injections.node]
            joined = np.unique(island[(source | sink) & planned.alive])
            if planned.stand_ins.any() or len(joined) > 1:
                fault = "parts the source from the sink, or leaves an island without its slack. Study it by itself"
            elif self.source_factors is not None and (source & ~planned.alive).any():
                fault = "takes out a generator of the source. Leave out source_factors"
            elif self.goal == "atc" and self.cbm_mw is None and (in_sink & ~planned.alive).any():
                fault = "changes the sink's units or loads, from which the CBM follows. Pass cbm_mw"
            else:
                continue
            names = listed(f"{table} {index}" for table, index in planned.elements)
            raise InputError(f"A transfer is not defined with in_service false for {names}: that {fault}.")

    def _growth(
        self, grid: Grid, injections: Injections, source: Array, sink: Array, room: Array
    ) -> tuple[Growth, Array]:
        """One variable for each sink node, or for the whole sink; and one for a source with factors.

        Also the share of each variable that falls to the slacks.
        """
        bus = buses_of(grid, injections)
        p = injections.value[..., P]
        sink_factors = self._sink.factors
        source_factors = self._source.factors

        # The loads of one place share its step in proportion, each at its own power factor.
        place = injections.node if sink_factors is None else bus
        load_at_place = p[:, sink] @ (place[:, None] == place[sink]).T
        step = np.zeros(p.shape, complex)
        np.divide(injections.complex_value, load_at_place, out=step, where=sink & (load_at_place > 0))
        variable = np.full(len(injections), -1)
        if sink_factors is None:
            variable[sink] = np.unique(place[sink], return_inverse=True)[1]
        else:
            variable[sink] = 0
            step *= shares_of(sink_factors, bus)

        slack_share = np.zeros(variable.max() + 1)
        if source_factors is not None:
            generators_at_bus = np.maximum((bus[:, None] == bus[source]).sum(axis=1), 1)
            share = np.where(source, shares_of(source_factors, bus) / generators_at_bus, 0.0)
            moved = (share > 0) & ~injections.slack
            if moved.any():
                variable[moved] = len(slack_share)
                step[:, moved] = share[moved]
                slack_share = np.r_[slack_share, share[injections.slack].sum()]

        shape = (len(p), len(slack_share))
        likely = np.broadcast_to(room[:, None], shape)
        return Growth(variable, step, np.zeros(shape), np.full(shape, np.inf), likely), slack_share

    def left_out(self, solution: StudySolution) -> Array:
        """The losses too, where the OPF counts them."""
        loss_price = solution.problem.formulation.loss_price
        return super().left_out(solution) + (loss_price * solution.losses if loss_price else 0.0)

    def figures(self, problem: StudyProblem, solution: StudySolution, weights: Array, cost: float) -> dict[str, float]:
        table = problem.table
        sn_mva = problem.grid.sn_mva
        sink = np.isin(buses_of(problem.grid, problem.injections), self._sink.buses) & problem.injections.is_load
        load = solution.by_state(lambda part: part.powers[..., P] * sn_mva @ sink)

        # The TTC is that of the worst outage at the nominal loads; the draws can only take off from it.
        nominal_cost = np.where(table.draw == 0, solution.cost, -np.inf)
        scenarios = table.scenario[weights > 0]
        critical = np.array([np.where(table.scenario == one, nominal_cost, -np.inf).argmax() for one in scenarios])
        shares = weights[weights > 0]
        ttc = shares @ load[critical]
        base_load = shares @ problem.injections.value[table.row[critical], :, P] @ sink * sn_mva
        losses = shares @ (solution.losses[critical] * sn_mva)
        figures = {"objective": ttc, "ttc_mw": ttc, "increase_mw": ttc - base_load, "losses_mw": losses}
        if self.goal == "atc":
            trm = max(ttc - weights @ load, 0.0)
            cbm = self.capacity_benefit_margin(problem.grid)
            atc = ttc - trm - cbm
            figures |= {"trm_mw": trm, "cbm_mw": cbm, "atc_mw": atc, "objective": atc}
        return {name: float(value) for name, value in figures.items()}

    def capacity_benefit_margin(self, grid: Grid) -> float:
        """The import in MW that the sink keeps in reserve."""
        if self.cbm_mw is not None:
            return self.cbm_mw
        injections = grid.injections()
        inside = np.isin(buses_of(grid, injections), self._sink.buses)
        capacity = []
        rates = []
        for i in np.flatnonzero(inside & (injections.sign > 0) & (injections.high[0, :, P] > 0)):
            frame = grid.net[injections.table[i]].loc[[injections.index[i]]]
            capacity.append(injections.high[0, i, P] * grid.sn_mva)
            rates.append(numbers(frame, "forced_outage_rate")[0])
            if not math.isfinite(rates[-1] + capacity[-1]):
                raise InputError(
                    f"The CBM needs a forced_outage_rate and a max_p_mw for each generator of the sink, but "
                    f"net.{injections.table[i]} row {injections.index[i]} lacks one. Add the column, or pass cbm_mw."
                )
        profile = rts_load_profile() if self.load_profile is None else np.array(self.load_profile)
        load = injections.value[0, :, P] @ (inside & injections.is_load) * grid.sn_mva * profile
        # An area without generators is one whose only unit has no capacity.
        return capacity_benefit_margin(capacity or [0.0], rates or [0.0], load, self.lole_hours)


def _with_further_slacks_held(grid: StudyGrid, injections: Injections, source: Array) -> Injections:
    """Outside the source, one slack covers the losses. The others keep their power in the net's own power flow."""
    references = reference_nodes(injections, islands(len(grid.nodes), grid.branches), injections.slack)
    further = injections.slack & ~source & ~np.isin(injections.node, references)
    if not further.any():
        return injections
    if injections.planned is not None:
        raise InputError(
            "A transfer holds all slacks but one at their power in the net's own power flow, which scenarios with "
            "in_service columns would change. Make the further slacks gens with a fixed output."
        )
    if grid.own_flow is None:
        raise InputError(
            "A transfer holds all slacks but one at their power in the net's own power flow, which does not "
            "converge. Mend that, or make the further slacks gens with a fixed output."
        )
    value = injections.value.copy()
    for slack in np.flatnonzero(further):
        results = grid.own_flow[f"res_{injections.table[slack]}"]
        value[:, slack, P] = results.p_mw.at[injections.index[slack]] / grid.sn_mva
    return replace(injections, value=value, slack=injections.slack & ~further)


def _with_free_voltages(grid: StudyGrid, injections: Injections) -> Injections:
    """A set-point gives way to the limits of its bus, where that has any."""
    freed = injections.is_machine & (injections.v_low == injections.v_high)
    freed &= ~grid.assumed_limits[injections.node, 1]
    return replace(
        injections, v_low=np.where(freed, 0.0, injections.v_low), v_high=np.where(freed, np.inf, injections.v_high)
    )


def _profile(profile: Any) -> tuple[float, ...]:
    shares = list(profile) if isinstance(profile, Iterable) else []
    if not shares:
        raise InputError(f"load_profile must list the share of the load in each hour, not {profile!r}.")
    for share in shares:
        check_number("A share in load_profile", share)
    return tuple(map(float, shares))


def _factors(side: str, factors: Any, buses: tuple[int, ...]) -> tuple[tuple[int, float], ...] | None:
    if factors is None:
        return None
    pairs = list(factors.items() if isinstance(factors, Mapping | pd.Series) else factors)
    if not all(isinstance(pair, tuple | list) and pair[0] in buses for pair in pairs):
        raise InputError(f"{side}_factors must map buses of the {side} to shares, such as {{{buses[0]}: 1.0}}.")
    for bus, share in pairs:
        check_number(f"The factor of {side} bus {bus}", share)
    check_number(f"The sum of {side}_factors", sum(share for _, share in pairs), above=True)
    return tuple((int(bus), float(share)) for bus, share in pairs)


def _buses_in(net: pandapowerNet, column: str, given: ZonesLike) -> pd.Index:
    """Those with one of the given values in `net.bus.zone` or `net.bus.area`."""
    regions = net.bus[column]
    wanted = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if absent := [region for region in wanted if not (regions == region).any()]:
        hint = " For net.bus.area, use Transfer.between_areas." if column != area_column(net) else ""
        raise InputError(
            f"net.bus.{column} has no {column} {listed(map(repr, absent))}. It has {listed(regions.unique())}.{hint}"
        )
    return net.bus.index[regions.isin(wanted)]
