"""What is kept of solved states when their arrays are not: a few figures each, per unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from pp_facts.grid.injections import Injections, P
from pp_facts.grid.ratings import numbers
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.limits.security import Security, WorstLoadings
from pp_facts.operation.pairs import FLOWS, VOLTAGES, among, excess, is_interface, mva_per_unit
from pp_facts.operation.readout.contingency_analysis import demand_cut_off
from pp_facts.operation.readout.market import Settlement
from pp_facts.operation.readout.negative_prices import paid_losses
from pp_facts.operation.readout.rents import BINDS, rents_of
from pp_facts.operation.solution import Solution
from pp_facts.operation.states import NO_OUTAGE


class StateFigures(NamedTuple):
    """By state. `rescheduled` is the generation moved after an outage, and `remedies` the price of that and of
    shedding. `curtailed` is what sgens leave unused. `shedding` is the price of what is shed, and `violations` that of
    the `excess` over limits. `cut_off` is the demand that a preventive study's outages lose, over their share of time.

    `redispatched` is how far the units are from a schedule, and `curtailment` the price of what is curtailed from it.
    `emissions` are in tonnes for each MW of a per unit, and `price` is the loads' mean nodal price per MWh.

    A per unit of losses earns `negative_price` at most, and `loss_reward` is what the branches' losses do earn.

    The last two have a column for each of the rules' `storages`: its nodal price per MWh, NaN where it is cut off; and
    the slope of the state's cost in the power that it takes.
    """

    load: Array
    losses: Array
    shed: Array
    rescheduled: Array
    curtailed: Array
    remedies: Array
    shedding: Array
    violations: Array
    excess: Array
    cut_off: Array
    redispatched: Array
    curtailment: Array
    emissions: Array
    price: Array
    negative_price: Array
    loss_reward: Array
    storage_price: Array
    storage_slope: Array


def state_figures(solution: Solution) -> StateFigures:
    data = solution.data
    injections = data.injections
    p = solution.powers[..., P]
    is_ordered = data.topology.alive & ~data.topology.stranded & (injections.sign > 0)
    moved = np.abs(p - p[data.table.normal])
    is_sgen = injections.table == "sgen"
    settlement = Settlement(solution)
    is_scheduled = data.formulation.is_scheduled
    available = (injections.value if is_scheduled else injections.high)[data.table.row, :, P]
    unused = np.nan_to_num(available - p, posinf=0)
    is_curtailed = is_sgen & (unused > 0)
    is_redispatched = is_scheduled & ~is_curtailed & ~np.isnan(settlement.injections.knee)
    demand = np.maximum(p * injections.is_load, 0.0)
    shed = solution.shed
    negative_price, loss_reward = paid_losses(settlement)
    storages = list(data.rules.storages)
    storage_price = np.where(data.topology.alive[:, storages], settlement.price[:, storages], np.nan)
    own_slope = np.mean(settlement.injections.cost_slopes(storages, p[:, storages]), axis=0)
    return StateFigures(
        load=solution.active_powers @ injections.is_load + solution.impedance_demand.sum(axis=1),
        losses=solution.losses,
        shed=shed,
        rescheduled=moved.sum(axis=1, where=is_ordered),
        curtailed=unused.sum(axis=1, where=is_curtailed),
        remedies=settlement.remedies,
        shedding=_price_of_shedding(data, shed),
        violations=solution.violation_costs,
        excess=np.array([_excess(solution, k) if k in solution.securities else 0.0 for k in range(len(solution))]),
        cut_off=demand_cut_off(solution) if data.rules.secured else np.zeros(len(solution)),
        redispatched=np.abs(unused).sum(axis=1, where=is_redispatched),
        curtailment=settlement.costs.sum(axis=1, where=is_curtailed & is_scheduled),
        emissions=np.maximum(p, 0.0) @ np.nan_to_num(emission_rates(data.grid.net, injections)),
        price=(settlement.price * demand).sum(axis=1) / np.maximum(demand.sum(axis=1), 1e-12),
        negative_price=negative_price,
        loss_reward=loss_reward,
        storage_price=storage_price,
        storage_slope=np.nan_to_num(storage_price * data.grid.sn_mva + own_slope),
    )


def gain_from_higher_losses(before: StateFigures, after: StateFigures, gain: Array) -> Array:
    """By state: the part of the `gain` that comes from losses added where the price is negative.

    It is what all losses earn more, but at least what the added ones would at the prices before. Prices that turn
    negative in more places are no higher losses, so it is at most what the added ones would earn at the lowest price.
    """
    added = np.maximum(after.losses - before.losses, 0.0)
    at_earlier_prices = added * before.loss_reward / np.maximum(before.losses, 1e-12)
    at_the_lowest_price = added * np.maximum(before.negative_price, after.negative_price)
    burnt = np.minimum(np.maximum(after.loss_reward - before.loss_reward, at_earlier_prices), at_the_lowest_price)
    # That is right to about a percent, and a free device would be built for the difference.
    return np.where((gain > burnt) & (gain < 1.02 * burnt), gain, burnt)


def emission_rates(net: pandapowerNet, injections: Injections) -> Array:
    """By injection, in tonnes of CO₂ per MWh; NaN where its table states none."""
    rates = np.full(len(injections), np.nan)
    for table in ("ext_grid", "gen", "sgen"):
        own = injections.table == table
        rates[own] = numbers(net[table], "co2_t_per_mwh")[net[table].index.get_indexer(injections.index[own])]
    return rates


def _price_of_shedding(data: ProblemData, shed: Array) -> Array:
    """What the normal state sheds already keeps its price after an outage."""
    already = np.minimum(shed, shed[data.table.normal])
    after_outages = data.rules.remedies.shedding_price if data.rules.remedies else 0.0
    return ((data.rules.shedding_price or 0.0) * already + after_outages * (shed - already)) * data.grid.sn_mva


def _excess(solution: Solution, k: int) -> float:
    pairs = solution.security(k).unsecured
    sn_mva = solution.data.grid.sn_mva
    return np.fmax(excess(pairs), 0.0) @ mva_per_unit(pairs, sn_mva) / sn_mva


class Congestion(NamedTuple):
    """By state: what its limits on flows and voltages cost, to first order, and the number of the dearest.

    A state `is_congested` if a limit on a flow has a price, in it or after an outage.
    """

    rent: Array
    limit: Array
    is_congested: Array


def _limit_prices(solution: Solution) -> tuple[Array, Array]:
    """As (state, branch or interface) and (state, node), with those after outages."""
    multipliers = solution.multipliers(slice(None))
    of_flows = multipliers.flow[..., 0] + multipliers.flow[..., 1]
    of_voltages = multipliers.voltage[..., 0] + multipliers.voltage[..., 1]
    for k, security in solution.securities.items():
        pairs = security.pairs[security.pairs["outage"] != NO_OUTAGE]
        for total, kinds in ((of_flows, FLOWS), (of_voltages, VOLTAGES)):
            own = pairs[among(pairs["kind"], np.array(kinds))]
            np.add.at(total[k], own["site"], own["multiplier"])
    if solution.data.grid.interfaces:
        of_interfaces = np.zeros((len(solution), len(solution.data.grid.interfaces.index)))
        for k, security in solution.securities.items():
            own = security.pairs[is_interface(security.pairs)]
            np.add.at(of_interfaces[k], own["site"], own["multiplier"])
        of_flows = np.hstack([of_flows, of_interfaces])
    return of_flows, of_voltages


def congestion_of(solution: Solution) -> Congestion:
    of_flows, of_voltages = _limit_prices(solution)
    # Devices move a voltage by some 0.02 per unit where they move a flow by one.
    rents = np.nan_to_num(np.hstack([of_flows, 0.02 * of_voltages]))
    is_congested = of_flows.max(axis=1, initial=0.0) > BINDS * solution.points.outcome["price"]
    return Congestion(rents.sum(axis=1), rents.argmax(axis=1), is_congested)


def worst_loadings(solution: Solution, states: Array, own: Array) -> WorstLoadings:
    """After outages, over the feasible ones of these `states` of a study, which are at the positions `own`."""
    data = solution.data
    count = len(data.grid.branches)
    found = [WorstLoadings.none(count)]
    is_feasible = solution.feasible[own]
    for k, position in zip(states[is_feasible].tolist(), own[is_feasible].tolist(), strict=True):
        if (worst := solution.security(position).worst) is not None:
            found.append(WorstLoadings(worst.share[:count], worst.outage[:count], np.full(count, k)))
        elif (outage := data.table.outage[position]) != NO_OUTAGE:
            loading = solution.flows(position).loading(data.network.limit_is_current)
            share = (loading.T / solution.branches(position)["limit"]).max(axis=1)[:count]
            found.append(WorstLoadings(share, np.full(count, outage), np.full(count, k)))
    return WorstLoadings.of_all(found)


class Summary(NamedTuple):
    """What is kept of some `states` of a long study. The last two fields are over all of them.

    Only a preventive study, which is slow to solve again, keeps its `worst_loadings`.
    """

    states: Array
    cost: Array
    outcome: Array
    new_controls: Array
    figures: StateFigures
    congestion: Congestion
    securities: dict[int, Security]
    rents: Array
    highest_currents: Array
    worst_loadings: WorstLoadings | None

    @classmethod
    def of(cls, solution: Solution, states: Array, own: Array) -> "Summary":
        """They are at the positions `own`."""
        with np.errstate(invalid="ignore"):  # a state without any solution has no figures
            figures = state_figures(solution)
        in_study = dict(zip(own.tolist(), states.tolist(), strict=True))
        return cls(
            states=states,
            cost=solution.cost[own],
            outcome=solution.points.outcome[own],
            new_controls=solution.new_controls[own],
            figures=StateFigures(*(values[own] for values in figures)),
            congestion=Congestion(*(values[own] for values in congestion_of(solution))),
            securities={in_study[k]: found.in_brief() for k, found in solution.securities.items() if k in in_study},
            rents=rents_of(solution, states, own),
            highest_currents=solution.highest_currents,
            worst_loadings=worst_loadings(solution, states, own) if solution.data.rules.secured else None,
        )

    def take(self, positions: Array) -> "Summary":
        states = self.states[positions]
        return self._replace(
            states=states,
            cost=self.cost[positions],
            outcome=self.outcome[positions],
            new_controls=self.new_controls[positions],
            figures=StateFigures(*(values[positions] for values in self.figures)),
            congestion=Congestion(*(values[positions] for values in self.congestion)),
            securities={k: self.securities[k] for k in states.tolist() if k in self.securities},
            rents=self.rents[np.isin(self.rents["state"], states)],
        )

    @classmethod
    def joined(cls, parts: Sequence["Summary"]) -> "Summary":
        """With the states in rising order."""
        states, cost, outcome, controls, figures, congestion, securities, rents, currents, worst = zip(
            *parts, strict=True
        )
        together = cls(
            states=np.concatenate(states),
            cost=np.concatenate(cost),
            outcome=np.concatenate(outcome),
            new_controls=np.concatenate(controls, dtype=controls[0].dtype),
            figures=StateFigures(*map(np.concatenate, zip(*figures, strict=True))),
            congestion=Congestion(*map(np.concatenate, zip(*congestion, strict=True))),
            securities={k: security for own in securities for k, security in own.items()},
            rents=join_records(rents),
            highest_currents=np.max(currents, axis=0),
            worst_loadings=worst[0] and WorstLoadings.of_all(worst),
        )
        return together.take(np.argsort(together.states))
