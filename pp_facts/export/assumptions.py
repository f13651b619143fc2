"""What a plan rests on, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.elements.kinds import KINDS
from pp_facts.elements.prices import PriceCurve
from pp_facts.errors import counted, listed, qualified
from pp_facts.grid.commitment import RELAXED
from pp_facts.grid.equipment.names import ALL_CONTROLS
from pp_facts.investment.economics import Economics
from pp_facts.operation.contingencies import PREVENTIVE
from pp_facts.results.summary import kind_name

_PRICE_TERMS = {
    "fixed": "{:,.0f} fixed",
    "per_kvar": "{:g} per kvar",
    "linear": "{:g}·s per kvar",
    "quadratic": "{:g}·s² per kvar",
    "yearly_per_mva": "{:,.0f} per MVA and year",
    "per_mwh": "{:g} per MWh",
}
_STATED_APART = ("outages", "frequency_per_year", "duration_h")
_PRICES_OF_ENERGY = ("up_price", "down_price", "curtailment_price", "shedding_price")
_MOST_RATES = 8


def can_be_studied(plan: AnalysedPlan) -> bool:
    """Whether `before` and `after` exist: not for a loaded plan whose objective was the user's code."""
    return plan._solved.can_be_studied


def assumptions(plan: AnalysedPlan) -> list[tuple[str, str]]:
    """What the answer rests on, as pairs of a heading and a sentence."""
    request = plan._solved.request
    net = plan._solved.study._net
    scenarios = request["scenarios"]
    outages = request["contingencies"]
    years = scenarios.get("first_year", 0) + np.unique(scenarios["years"])
    trafos = len(net.trafo) + len(net.trafo3w)
    states = f"{counted(len(scenarios['names']), 'scenario')} over {counted(len(years), 'year')}"
    if years[-1] >= len(years):  # they are dates, or have gaps
        states = qualified(states, listed(years))
    rows = [
        ("Net", f"{len(net.bus):,} buses, {len(net.line):,} lines, {trafos:,} transformers"),
        ("Objective", "; ".join(_settings(request["objective"]))),
        ("States", f"{states}; {counted(plan.verification.of_states, 'state')} in all"),
        ("Outages", _outages(outages) if outages else "none studied"),
        *_outage_rates(plan),
        ("Existing equipment", _controls(request.get("controls", []))),
        ("Branch limits", "on the current" if request["flow_limit"] == "current" else "on apparent power"),
    ]
    if request["shedding_price"]:
        rows.append(("Load shedding", f"allowed in normal states, at {request['shedding_price']:,g} per MWh"))
    if can_be_studied(plan) and (price := plan._solved.states.problem.rules.price_of_violations(after_outage=True)):
        rows.append(("Violations", f"limits that stay broken cost {price:,g} per MVA and hour; an assumption"))
    if request.get("commitment") == RELAXED:
        rows.append(("Commitment", "relaxed: a unit may run anywhere from zero, on the convex hull of its cost"))
    if can_be_studied(plan) and (storages := plan._solved.states.problem.rules.storages):
        rows.append(("Storage", f"{len(storages)} scheduled with perfect foresight, with the plan and without it"))
    if request["loading_margin"]:
        rows.append(("Loading margin", f"{100 * request['loading_margin']:g} % in every state"))
    search = plan._solved.search
    groups = "; ".join(_candidates(group.to_dict() | search.financing._row_of(group)) for group in search.devices)
    return [
        *rows,
        ("Candidates", f"at most {request['max_devices']} of: {groups}"),
        *[("Stages", "each device is built in the year that is best for the NPV")] * search.staged,
        *price_terms(request),
        (
            "Search",
            f"method {plan.method}, seed {request['seed']}, "
            f"evaluator {request['evaluator']}, engine {request['engine']}",
        ),
        ("Versions", ", ".join(f"{name} {version}" for name, version in plan.versions.items())),
    ]


def _controls(names: list[str]) -> str:
    if tuple(names) == ALL_CONTROLS:
        return "all may move in each state"
    if not names:
        return "it stays as set, unless controllable"
    moving = ", ".join(names).replace("_", " ")
    return f"{moving} may move in each state; the rest stays as set, unless controllable"


def _settings(values: dict[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if value is not None and name != "load_profile":
            text = ", ".join(map(str, value)) if isinstance(value, list | tuple) else value
            if name in _PRICES_OF_ENERGY:
                text = f"{value:,g} per MWh"
            yield str(text) if name == "name" else f"{name} {text}"


def _candidates(group: dict[str, Any]) -> str:
    sites = "any site" if group["sites"] is None else counted(len(group["sites"]), "site")
    if isinstance(profile := group.get("profile"), list | dict):
        group = group | {"profile": f"of {counted(len(profile), 'share')}"}
    elif profile is not None:
        group = group | {"profile": f"of sgen {profile}"}
    own = ", ".join(_settings({name: group[name] for name in group if name not in ("kind", "sites", "et")}))
    return qualified(f"{kind_name(group['kind'])} at {sites}", own)


def _outages(outages: dict[str, Any]) -> str:
    which = outages["outages"]
    which = which if isinstance(which, str) else counted(len(which), "listed outage")
    outages = dict(outages)
    monitor, waivers = outages.pop("monitor", None), outages.pop("waive", ())
    if monitor:
        limits = monitor if isinstance(monitor, str) else qualified("some limits", "; ".join(_monitored(monitor)))
        which += f", monitoring {limits}"
    if waivers:
        which += f", with {counted(len(waivers), 'waiver')}"
    if outages.get("security") == PREVENTIVE:
        devices = "take a new setting" if outages.get("devices_react", True) else "keep their setting"
        return f"{which}; one dispatch survives each, and devices {devices}"
    return "; ".join([which, *_settings({name: outages[name] for name in outages if name not in _STATED_APART})])


def _monitored(monitor: dict[str, Any]) -> Iterator[str]:
    """A file lists hundreds of elements, so those are only counted."""
    lists = {name: len(value) for name, value in monitor.items() if isinstance(value, list | tuple)}
    return _settings({name.replace("_", " "): lists.get(name, value) for name, value in monitor.items()})


def outage_table(plan: AnalysedPlan) -> pd.DataFrame:
    """The outages studied, with the rates that were used."""
    problem = plan._solved.states.problem
    rows = [
        (
            outage.table,
            outage.element,
            outage.name,
            outage.frequency_per_year,
            outage.duration_h,
        )
        for outage in problem.outages
    ]
    return pd.DataFrame(rows, columns=["et", "element", "name", "frequency_per_year", "duration_h"])


def _outage_rates(plan: AnalysedPlan) -> Iterator[tuple[str, str]]:
    if not plan._solved.request["contingencies"] or not can_be_studied(plan):
        return
    table = outage_table(plan)
    groups = table.groupby(["frequency_per_year", "duration_h"], sort=False)["name"]
    rates = [
        f"{listed(names, 3)}: {frequency:.3g} a year for {duration:.3g} h" for (frequency, duration), names in groups
    ]
    if len(rates) > _MOST_RATES:
        spans = [f"{table[name].min():.3g} to {table[name].max():.3g}" for name in ("frequency_per_year", "duration_h")]
        rates = [f"{spans[0]} a year, for {spans[1]} h each"]
    hours = table.frequency_per_year @ table.duration_h
    yield "Outage rates", "; ".join([*rates, f"{counted(len(table), 'outage')} take {hours:,.0f} h a year in all"])


def price_terms(request: dict[str, Any]) -> Iterator[tuple[str, str]]:
    economics = request["economics"]
    if economics is None:
        yield "Prices", "none: devices were taken to be free"
        return
    kinds = dict.fromkeys(group["kind"] for group in request["devices"])
    for kind in kinds:
        curve = economics["prices"].get(kind) or KINDS[kind].price.to_dict()
        source = "given with the study" if kind in economics["prices"] else "default"
        if isinstance(curve, str):
            yield f"Price of {kind_name(kind)}", qualified(f"the function {curve}", source)
        else:
            yield f"Price of {kind_name(kind)}", qualified(_in_words(PriceCurve(**curve)), curve.get("source", source))
    if economics.get("currency") or economics.get("price_year"):
        year = f" of {economics['price_year']}" if economics.get("price_year") else ""
        yield "Money", f"{economics.get('currency') or 'money'}{year}; the net's costs are taken to be in the same"
    if any(isinstance(curve, dict) and curve.get("losses") for curve in economics["prices"].values()):
        yield "Devices' own losses", f"{economics.get('loss_price', Economics.loss_price):g} per MWh, in every hour"
    defaults = [kind for kind in kinds if kind not in economics["prices"] and not KINDS[kind].is_line]
    if defaults:
        yield (
            "Date of prices",
            "The defaults are from the literature, in US dollars of about 2001. They are not quotes.",
        )
    if unfixed := [kind_name(kind) for kind in defaults if not KINDS[kind].price.fixed]:
        yield (
            "Small devices",
            f"The default price curves of {', '.join(unfixed)} have no fixed cost, "
            "so very small devices look cheaper than they are.",
        )
    yield "Price factor", f"{economics['price_factor']:g}, on all prices"
    yield "Life", f"{economics['lifetime_years']:g} years"
    spread = economics["method"].replace("_", " ")
    yield "Interest", f"{100 * economics['interest_rate']:g} % a year; the investment is spread by {spread}"
    currents = {"rated": "its branch may carry, emergency ratings included", "operating": "it carries"}
    yield "Ratings", f"a series device is rated for the highest current that {currents[economics['rating']]}"
    yield "Budget", "none" if economics["budget"] is None else f"{economics['budget']:,.0f}"


def _in_words(curve: PriceCurve) -> str:
    parts = [form.format(getattr(curve, name)) for name, form in _PRICE_TERMS.items() if getattr(curve, name)]
    for words, term in (("per km", curve.per_km), ("for each of two bays", curve.per_bay)):
        if isinstance(term, tuple):
            parts.append(f"{words} " + ", ".join(f"{price:,.0f} at {vn_kv:g} kV" for vn_kv, price in term))
        elif term:
            parts.append(f"{term:,.0f} {words}")
    price = " + ".join(parts).replace("+ -", "− ") or "free"
    if "·s" in price:
        price += ", for a rating of s Mvar"
    others = {
        f"the price per kvar is for {curve.at_degree or 0:g} degrees, and goes with the angle": curve.at_degree,
        f"upkeep {100 * curve.upkeep:g} % a year": curve.upkeep,
        f"losses {100 * curve.losses:g} % of the rating": curve.losses,
        f"a life of {curve.lifetime_years or 0:g} years": curve.lifetime_years,
        f"ratings from {curve.smallest:g} Mvar or MVA": curve.smallest,
        f"in steps of {curve.step:g}": curve.step,
    }
    return "; ".join([price, *(words for words, is_used in others.items() if is_used)])


def has_indicators(plan: AnalysedPlan) -> bool:
    return plan.feasible and can_be_studied(plan) and not plan._solved.study.objective.worst_case


def has_security_tables(plan: AnalysedPlan) -> bool:
    if not (plan.feasible and can_be_studied(plan)):
        return False
    states = plan._solved.states
    return bool(states.problem.outages or states.problem.rules.prices_violations) and not states.objective.worst_case
