"""Checkpoints of the formats 1 to 3, which had a digest each for the net, the study and the search.

Format 1 knew its net only by the solver's arrays of that time. Most of this file makes those arrays again.
"""

from typing import Any

import numpy as np
from pandapower.pypower import idx_bus

from pp_facts.elements.kinds import SIDES
from pp_facts.elements.recent_prices import RECENT_PRICES
from pp_facts.grid.arrays import HIGHEST_VM_PU, LOWEST_VM_PU
from pp_facts.grid.demand import FIXED_TABLES
from pp_facts.grid.ratings import limit_mva, nameplate_mva, or_infinity, per_branch
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.investment.currents import RatedCurrents
from pp_facts.kernels.records import Array
from pp_facts.planning.identity import (
    Match,
    deciding_options,
    digest,
    match_of,
    model_arrays,
    net_tables,
    numbered_as_in_files,
)
from pp_facts.planning.options import SearchOptions
from pp_facts.studies.objectives import OWN_CLASS
from pp_facts.studies.state_set import StateSet

# Of the recent prices. None stands for a term that they lacked.
_OLDER_TERMS: dict[str, dict[str, Any]] = {
    "tcpst": {
        "per_kvar": 2 * 6.089,
        "at_degree": None,
        "source": "assumed: two of MISO's transformers; the other terms are assumptions",
    },
    "circuit": {
        "per_bay": None,
        "source": "MISO's price at 138 kV, assumed to grow with the voltage as reconductoring does; upkeep and life by "
        "PyPSA's technology-data; the fixed part is an assumption",
    },
}


def migrated(data: dict[str, Any], states: StateSet, search: SearchOptions) -> tuple[Match, dict[str, Any]]:
    """Whether the file is of this run, and those of its stages that still hold."""
    match = _match(data, states, search)
    if match is not Match.SAME:
        return match, {}
    # They knew a user's function by its name alone, and drew their samples otherwise.
    if search.price_functions or states.objective.has_own_state_costs:
        return Match.OUTDATED, {}
    stages = {name: rows for name, rows in data["scores"].items() if not name.startswith(("sample", "stand-in"))}
    return Match.SAME if len(stages) == len(data["scores"]) else Match.OUTDATED, stages


def _match(data: dict[str, Any], states: StateSet, search: SearchOptions) -> Match:
    stored = data["identity"]
    options = deciding_options(states.study, search)
    of_the_search = {name: options.pop(name) for name in ("method", "evaluator", "engine", "seed")}
    forms = _study_options(options) if data["version"] == 1 else [options]
    has_older_prices = stored.get("study") == digest([_with_older_prices(options)]) != digest([options])
    is_this_study = has_older_prices or stored.get("study") in [digest([form]) for form in forms]
    if stored.get("search") != digest([of_the_search]) or not is_this_study:
        return Match.OTHER
    if data["version"] > 1:
        # These formats told None from NaN.
        same_net = stored.get("net") == digest(net_tables(states.grid.net, lambda values: values.astype(str).tolist()))
        match = match_of(same_net, stored.get("model") == digest(model_arrays(states)))
        return Match.OUTDATED if has_older_prices and match is Match.SAME else match
    if stored.get("net") != digest(_net_arrays(states.grid)):
        return Match.OTHER
    return Match.SAME if _scores_hold(states, search) else Match.OUTDATED


def _net_arrays(grid: StudyGrid) -> list[Array]:
    """In the order in which they were digested."""
    branches = grid.branches
    nodes = grid.nodes
    injections = grid.injections()
    bus = grid.case.ppci["bus"]
    other_demand = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / grid.sn_mva
    v_min = np.where(grid.assumed_limits[:, 0], LOWEST_VM_PU, nodes["v_min"])
    v_max = np.where(grid.assumed_limits[:, 1], HIGHEST_VM_PU, nodes["v_max"])
    known = ~np.isin(injections.table, FIXED_TABLES)
    controls = numbered_as_in_files(grid.controls)
    return [
        *(branches[name] for name in ("f", "t", "yff", "yft", "ytf", "ytt")),
        _limits(grid),
        *(branches["angle_min"], branches["angle_max"]),
        *(other_demand, nodes["shunt"], v_min, v_max, nodes["kind"]),
        *(controls[name] for name in ("model", "site", "at_to", "low", "high", "u", "hold_p", "hold_q")),
        *(getattr(injections, name)[known] for name in ("node", "index", "tied", "efficiency", "redispatch")),
        *(getattr(injections, name)[:, known] for name in ("value", "low", "high", "v_low", "v_high", "poly")),
        *(_rated_currents(grid), grid.bus_node, np.array(sorted(grid.held.items()))),
        *(part for steps in injections.steps.values() for part in steps),
    ]


def _study_options(options: dict[str, Any]) -> list[dict[str, Any]]:
    """What the same call may have had as its options.

    An objective's class was not stored, and the papers' straight-line studies had the default interest.
    """
    objective = {name: value for name, value in options["objective"].items() if name != OWN_CLASS}
    options = options | {"objective": objective}
    economics = options["economics"]
    if economics and economics["method"] == "straight_line" and economics["interest_rate"] == 0:
        return [options, options | {"economics": economics | {"interest_rate": 0.04}}]
    return [options]


def _with_older_prices(options: dict[str, Any]) -> dict[str, Any]:
    """What the same call of `Economics.recent` gave in format 3. The terms that the user has changed stay."""
    economics = options["economics"]
    if not economics or "ranges" not in economics:
        return options
    prices = dict(economics["prices"])
    for kind, older in _OLDER_TERMS.items():
        recent = RECENT_PRICES[kind].to_dict()
        if isinstance(curve := prices.get(kind), dict) and curve.get("source", "").endswith(recent["source"]):
            curve = curve | {name: term for name, term in older.items() if curve.get(name) == recent[name]}
            curve["source"] = curve["source"].replace(recent["source"], older["source"])
            prices[kind] = {name: term for name, term in curve.items() if term is not None}
    without_ranges = {name: term for name, term in economics.items() if name != "ranges"}
    return options | {"economics": without_ranges | {"prices": prices}}


def _limits(grid: StudyGrid) -> Array:
    """One for both ends, by the buses' voltages."""
    limits = {table: limit_mva(grid.net, table) for table in (*SIDES, "trafo3w")}
    own = per_branch(grid.case, limits, np.inf) / grid.sn_mva
    return np.r_[own, np.full(len(grid.pandapower_facts.branches), np.inf)]


def _rated_currents(grid: StudyGrid) -> Array:
    """Placeholders included."""
    ratings = {table: or_infinity(nameplate_mva(grid.net, table)) for table in SIDES}
    return per_branch(grid.case, ratings, np.inf) / grid.sn_mva


def _scores_hold(states: StateSet, search: SearchOptions) -> bool:
    """Whether none of the corrections since format 1 touches this study."""
    grid = states.grid
    same_grid = (
        np.allclose(grid.branches["limit"], _limits(grid)[:, None], rtol=1e-12)
        and np.array_equal(grid.rated_current, _rated_currents(grid))
        and RatedCurrents(states).are_the_nameplates
        and not grid.assumed_limits.any()
        and not np.isin(states.problem.injections.table, FIXED_TABLES).any()
        and _same_islands(states)
        and states.base.feasible.all()  # a violation is now measured after another relaxation
        and not states.base.outcome["settled"].any()
        and not states.base_cost.left_out
    )
    same_money = not states.objective.money or (
        not states.is_discounted
        and (
            search.economics is None
            or np.isclose(states.capital_charge or 0.0, search.economics.hourly(1.0), rtol=1e-9, atol=0)
        )
    )
    return bool(same_grid and same_money and _same_outages(states))


def _same_islands(states: StateSet) -> bool:
    """Whether every state has all the nodes and references of the net's own power flow."""
    kinds = (chunk.problem.data.topology.kind for chunk in states.problem.chunks())
    return all((kind == states.grid.nodes["kind"]).all() for kind in kinds)


def _same_outages(states: StateSet) -> bool:
    contingencies = states.study.contingencies
    outages = states.table.outages
    if contingencies is None:
        return True
    new_units = isinstance(contingencies.outages, str) and any(outage.table == "ext_grid" for outage in outages)
    new_durations = contingencies.duration_h is None and contingencies.frequency_per_year > 1
    circuits = any(outage.circuits > 1 for outage in outages)
    ratings = states.problem.rules.ratings
    normal_voltages = states.grid.nodes["v_min"], states.grid.nodes["v_max"]
    emergency_ratings = ratings is not None and ratings.has_emergency
    emergency_voltages = not np.array_equal(states.grid.emergency_voltages(), normal_voltages)
    return not (new_units or new_durations or circuits or emergency_ratings or emergency_voltages)
