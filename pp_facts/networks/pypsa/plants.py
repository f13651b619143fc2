"""What can be dispatched at an electric bus, in MW fed in: generators, and the links that burn a fuel."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_facts.errors import InputError
from pp_facts.kernels.records import Array
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.tables import Components, ports

# Models shed load by generators of such a carrier. They are no machines, so they have no reactive power.
_SHEDDING = re.compile(r"^load$|shed|unserved|voll", re.IGNORECASE)


class Plants(NamedTuple):
    """The arrays are (snapshot, plant), with one row if nothing varies.

    Attributes:
        static: `bus`, `in_service`, `fuel`, `control`, `co2_t_per_mwh`, `has_availability`, and `rating_mw`,
            from which the reactive range follows.
        linear, quadratic: the coefficients of the cost.
    """

    static: pd.DataFrame
    low: Array
    high: Array
    schedule: Array
    q_set: Array
    linear: Array
    quadratic: Array


def read_plants(draft: Draft, fuelled: Components) -> Plants:
    parts = [_generators(draft)]
    if len(fuelled):
        parts.append(_fuelled_links(draft, fuelled))
    arrays = []
    for own in list(zip(*parts, strict=True))[1:]:
        count = max(map(len, own))
        arrays.append(np.hstack([np.broadcast_to(values, (count, values.shape[1])) for values in own]))
    plants = Plants(pd.concat([part.static for part in parts if len(part.static)] or [parts[0].static]), *arrays)
    if not (plants.high[:, plants.static.in_service] > 0).any():
        raise InputError(
            "No generator at an electric bus has a capacity. Enter p_nom, or run network.optimize() if they are "
            "extendable."
        )
    return plants


def _generators(draft: Draft) -> Plants:
    generators = draft.electric("generators")
    sign = generators["sign"]
    generators.refuse(sign == 0, "sign is zero. Use 1.")
    low, high = dispatch_range(draft, generators)
    p_set = generators.values("p_set")
    is_set = ~np.isnan(p_set)
    control = generators.static.control.str.upper()
    has_capacity = generators["active"] & (generators["capacity"] > 0)
    if has_capacity.any() and is_set[:, has_capacity].all():
        finding = "Every generator has a p_set, which would leave none to cover the losses"
        draft.depart(
            "", [], finding, "it is a schedule that the OPF may leave", "Narrow min_p_mw and max_p_mw to fix one"
        )
        is_set = is_set & ~has_capacity
    schedule = np.where(np.isnan(p_set), _stored_or_scheduled(draft, generators), p_set)
    low = np.where(is_set, p_set, low)
    high = np.where(is_set, p_set, high)
    rating_mw = np.maximum(generators["capacity"], np.abs(schedule).max(axis=0))
    is_machine = (
        (sign == 1) & np.isfinite(rating_mw) & ~generators.static.carrier.str.contains(_SHEDDING).to_numpy(bool)
    )
    rating_mw = np.where(is_machine, rating_mw, 0.0)

    if not has_capacity.any() and not generators["extendable"].any() and (control == "SLACK").any():
        finding = "No generator has a p_nom, as in a network for power flows alone"
        draft.depart(
            "", [], finding, "each keeps its p_set, and a slack has no limits", "Enter p_nom and marginal_cost"
        )
        is_slack = (control == "SLACK").to_numpy()
        low = np.where(is_slack, -np.inf, schedule)
        high = np.where(is_slack, np.inf, schedule)
        rating_mw = np.where(is_slack, np.inf, rating_mw)

    efficiency = draft.at_peak(generators.values("efficiency"))
    static = _static(draft, generators, "bus", generators["carrier"], efficiency)
    return Plants(
        static.assign(control=control, rating_mw=rating_mw),
        low=np.minimum(sign * low, sign * high) + 0.0,
        high=np.maximum(sign * low, sign * high) + 0.0,
        schedule=sign * schedule,
        q_set=sign * generators.values("q_set"),
        linear=generators.values("marginal_cost") / sign,
        quadratic=generators.values("marginal_cost_quadratic") / sign**2,
    )


def _stored_or_scheduled(draft: Draft, generators: Components) -> Array:
    return generators.values("p" if draft.is_solved else "p_scheduled")


def dispatch_range(draft: Draft, units: Components) -> tuple[Array, Array]:
    """A unit that can be switched off runs from zero."""
    low = units.in_mw("p_min_pu")
    high = units.in_mw("p_max_pu")
    if (committable := units["committable"] & units["active"]).any():
        finding = f"{units.named(committable)}: committable, and a study has no unit commitment"
        remedy = 'Enter min_p_mw and cp0_eur, and pass commitment="relaxed"'
        draft.depart("", [], finding, "any output from zero", remedy)
        low = np.where(committable, np.minimum(low, 0.0), low)
    crossed = (low > high + 1e-9).any(axis=0) & units["active"]
    units.refuse(crossed, "p_min_pu is above p_max_pu. Lower it.")
    return np.minimum(low, high), high


def _fuelled_links(draft: Draft, links: Components) -> Plants:
    """A link's limits and costs are per MW of fuel at bus0. Its other ports earn or pay the price at their bus."""
    efficiency = links.values("efficiency")
    low, high = dispatch_range(draft, links)
    fuel_price = _prices(draft, links["bus0"])
    cost = links.values("marginal_cost") + fuel_price
    for port in set(ports(links)) - {"bus0", "bus1"}:
        attribute = port.replace("bus", "efficiency")
        share = links.values(attribute) if attribute in links.static else 1.0
        cost = cost - share * _prices(draft, links[port])
    fuels = draft.network["buses"].static.carrier[links["bus0"]].to_numpy()
    static = _static(draft, links, "bus1", fuels, draft.at_peak(efficiency))
    rating_mw = np.nan_to_num(links["capacity"] * efficiency.max(axis=0), posinf=0.0)
    assumed = "generators with any amount of fuel, at their buses' stored prices or else the cheapest generator's there"
    finding = f"{links.named(np.ones(len(links), bool))}: they burn a fuel from a bus that is not electric"
    draft.depart("", [], finding, assumed, "Check their rows of net.poly_cost")
    return Plants(
        static.assign(control="PQ", rating_mw=rating_mw),
        low=low * efficiency,
        high=high * efficiency,
        schedule=0.0 - links.values("p1"),
        q_set=np.zeros((1, len(links))),
        linear=cost / efficiency,
        quadratic=links.values("marginal_cost_quadratic") / efficiency**2,
    )


def _prices(draft: Draft, names: Array) -> Array:
    """At these buses, as (snapshot, name). Zero where there is none."""
    buses = draft.network["buses"]
    if "marginal_price" in buses.series:
        return buses.series["marginal_price"].reindex(columns=names, fill_value=0.0).to_numpy(float)
    sources = fuel_sources(draft)
    costs = pd.DataFrame((sources.values("marginal_cost") / sources["sign"]).T, sources["bus"])
    return costs.groupby(level=0).min().reindex(names, fill_value=0.0).to_numpy().T


def fuel_sources(draft: Draft) -> Components:
    """The generators that feed a bus which is not electric."""
    generators = draft.network["generators"]
    can_feed = ((generators["capacity"] > 0) | generators["extendable"]) & (generators["sign"] > 0)
    can_feed &= ~generators.static.carrier.str.contains(_SHEDDING).to_numpy(bool)
    return generators.subset((draft.bus(generators) < 0) & generators["active"] & can_feed)


def _static(draft: Draft, units: Components, port: str, fuels: Array, efficiency: Array) -> pd.DataFrame:
    per_fuel = draft.network["carriers"].static.co2_emissions.reindex(fuels, fill_value=0.0).to_numpy()
    columns = {
        "bus": draft.bus(units, port),
        "in_service": units["active"],
        "fuel": fuels,
        "co2_t_per_mwh": np.divide(per_fuel, efficiency, out=np.zeros(len(units)), where=efficiency > 0),
        "has_availability": units.has_series("p_max_pu"),
    }
    return pd.DataFrame(columns, units.static.index)
