"""The tables of a study's security: what stays unsecured, which outages matter, and what they cost."""

import numpy as np
import pandas as pd

from pp_facts.errors import counted, listed
from pp_facts.kernels.records import Array
from pp_facts.operation.contingencies import GROUP
from pp_facts.operation.emergency import Waiver
from pp_facts.operation.limits.security import Security, charges
from pp_facts.operation.pairs import NO_SOLUTION, WORDS, binding, excess, mva_per_unit
from pp_facts.operation.problem import NetworkChange
from pp_facts.operation.states import NO_OUTAGE
from pp_facts.results.figures import number
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.state_set import StateSet
from pp_facts.studies.waivers import unsecured_limits

_UNSECURED = ["state", "outage", "limit", "et", "element", "name", "value", "bound", "excess", "unit", "hours", "cost"]
# As a share of the objective: an outage that costs less is not critical, and a shadow price below it does not bind.
_NEGLIGIBLE = 1e-5
_WORTH_A_WORD_MWH = 1.0


def unsecured_table(states: StateSet, solution: StudySolution) -> pd.DataFrame:
    rows = []
    for k, pair, (*named, unit, scale) in unsecured_limits(solution):
        lost = states.table.outage[k] if pair["outage"] == NO_OUTAGE else pair["outage"]
        outage = None if lost == NO_OUTAGE else states.problem.outages[lost].name
        amounts = (pair["value"] * scale, pair["bound"] * scale, excess(pair) * scale)
        rows.append((states.names[k], outage, *named, *amounts, unit, states.table.hours[k], charges(pair)))
    return pd.DataFrame(rows, columns=_UNSECURED).sort_values("cost", ascending=False, kind="stable", ignore_index=True)


def waiver_table(study: StudyDefinition) -> pd.DataFrame:
    waivers = study.contingencies.waivers if study.contingencies else ()
    table = pd.DataFrame(waivers, columns=Waiver._fields).astype({"element": int, "level": float})
    units = dict(WORDS.values()) | {NO_SOLUTION: ""}
    grid = study._problem.grid if waivers else None
    table["unit"] = [units[limit] for limit in table.limit]
    names = [grid.label(et, index) if grid and not et.startswith(GROUP) else et for _, et, index, _ in waivers]
    table.insert(3, "name", names)
    return table


def waiver_note(study: StudyDefinition) -> list[str]:
    waivers = study.contingencies.waivers if study.contingencies else ()
    whole = sum(waiver.level is None for waiver in waivers)
    parts = [f"{counted(len(waivers) - whole, 'limit')} raised"] * (whole < len(waivers))
    parts += [f"{counted(whole, 'outage')} without a solution left out"] * (whole > 0)
    return [f"Warning: The study waives what the net cannot secure: {' and '.join(parts)}; see `waivers`."] * bool(
        parts
    )


def security_costs(states: StateSet, solution: StudySolution) -> Array:
    """By state: by how much its cost lies above that of its scenario without any outage."""
    if states.problem.rules.secured is None:
        return solution.cost - solution.cost[states.table.normal]
    plain = np.zeros(len(states))
    for stage, in_stage in solution.by_stage():
        for problem, positions, own, solved in states.problem.chunks(in_stage):
            change = NetworkChange(stage.new_controls[solved, 0], stage.built)
            plain[positions] = problem.with_rules(secured=None).solve(change).cost[own]
    return np.maximum(solution.cost - plain, 0.0)


def critical_outages_table(states: StateSet, solution: StudySolution, security_cost: Array) -> pd.DataFrame:
    """`security_cost` is by state."""
    table = states.table
    hours, cost, unsecured_hours = np.zeros((3, len(states.problem.outages)))
    if states.problem.rules.secured is None:
        positions = np.flatnonzero(~table.is_normal & (security_cost > _NEGLIGIBLE * states.scale))
        breaks = solution.figures.excess[positions] > 0
        for total, per_hour in ((hours, 1.0), (cost, security_cost[positions]), (unsecured_hours, breaks)):
            np.add.at(total, table.outage[positions], table.hours[positions] * per_hour)
    else:
        for k, security in solution.securities.items():
            binds, shares, breaks = _parts_in_state(states, security, security_cost[k])
            hours += table.hours[k] * binds
            cost += table.hours[k] * shares
            unsecured_hours += table.hours[k] * breaks
    years = len(np.unique(table.year))
    columns = {
        "outage": [outage.name for outage in states.problem.outages],
        "et": [outage.table for outage in states.problem.outages],
        "element": [outage.element for outage in states.problem.outages],
        "hours": hours / years,
        "unsecured_hours": unsecured_hours / years,
        "cost": cost / years,
    }
    critical = pd.DataFrame(columns)[hours > 0]
    return critical.sort_values("cost", ascending=False, kind="stable", ignore_index=True)


def _parts_in_state(states: StateSet, security: Security, security_cost: float) -> tuple[Array, Array, Array]:
    """By outage: whether it binds, its part of the cost, and whether it breaks a limit.

    Each pays for its own excess. They share the dearer dispatch by their shadow prices.
    """
    count = len(states.problem.outages)
    unsecured = security.unsecured[security.unsecured["outage"] != NO_OUTAGE]
    breaks = np.bincount(unsecured["outage"], minlength=count) > 0
    charged = np.bincount(unsecured["outage"], charges(unsecured), count)

    pairs = binding(security.pairs[security.pairs["outage"] != NO_OUTAGE])
    pairs = pairs[pairs["multiplier"] > _NEGLIGIBLE * states.scale]
    worth = np.bincount(pairs["outage"], pairs["multiplier"] / mva_per_unit(pairs, states.grid.sn_mva), count)
    return breaks | (worth > 0), charged + (security_cost - charged.sum()) * worth / (worth.sum() or 1.0), breaks


def worst_loading_table(states: StateSet, solution: StudySolution) -> pd.DataFrame:
    grid = states.grid
    worst, outage, state = solution.worst_loadings
    limited = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
    table = pd.DataFrame(grid.branch_names[limited].tolist(), columns=["et", "element"])
    table["name"] = [grid.label(*branch) for branch in grid.branch_names[limited]]
    table["percent_of_limit"] = 100 * worst[limited]
    table["outage"] = [states.problem.outages[lost].name for lost in outage[limited]]
    table["state"] = [states.names[k] for k in state[limited]]
    return table.drop_duplicates(["et", "element"], ignore_index=True)  # a three-winding transformer has three


def unsecured_note(unsecured: pd.DataFrame, unit: str, cost: float) -> list[str]:
    """`cost` is the mean price of all excess."""
    notes = []
    collapses = unsecured.limit == NO_SOLUTION
    price = f"{cost:,.2f} {unit}".strip()
    if len(broken := unsecured[~collapses]):
        limits = counted(len(broken.drop_duplicates(["limit", "name"])), "limit")
        outages = broken.outage.dropna().unique()
        after = f" after {counted(len(outages), 'outage')} ({listed(outages, 3)})" if len(outages) else ""
        notes.append(f"Warning: {limits} cannot be kept{after}.")
    if collapses.any():
        names = listed(unsecured.outage[collapses].unique(), 3)
        notes.append(f"Warning: The power flow has no solution without {names}.")
    if notes:
        notes[-1] += f" The excess counts as {price}; see `unsecured`."
    return notes


def unserved_note(states: StateSet, solution: StudySolution) -> list[str]:
    """Lost demand is otherwise seen only as a part of the cost, or in a preventive study not at all."""
    figures = solution.figures
    mwh_a_year = states.grid.sn_mva * states.table.hours / len(np.unique(states.table.year))
    notes = []
    if (shed := mwh_a_year @ figures.shed) >= _WORTH_A_WORD_MWH:
        cost = f", which is {number(float(states.time_shares @ figures.shedding))} per h of the cost"
        notes.append(f"{shed:,.0f} MWh of demand a year are shed or cut off{cost * bool(states.objective.money)}.")
    if (cut_off := mwh_a_year @ figures.cut_off) >= _WORTH_A_WORD_MWH:
        notes.append(
            f"Outages cut off {cut_off:,.0f} MWh of demand a year. No device helps there, and it is not priced."
        )
    return notes


def price_notes(states: StateSet, solution: StudySolution) -> list[str]:
    """Says what share of a plan's benefit rests on the violation price, and on the shedding price."""
    rules = states.problem.rules
    if states.objective.is_excess or not (
        rules.prices_violations or rules.shedding_price or states.problem.reschedules
    ):
        return []
    benefit = states.time_shares @ (states.base.cost - solution.cost)
    if not (states.base.feasible.all() and solution.feasible.all() and benefit > 0):
        return []
    before = states.base.figures
    after = solution.figures
    parts = {"limits that are broken less, at the violation price": before.violations - after.violations}
    if states.objective.money:
        parts["load that is no longer shed, at the shedding price"] = before.shedding - after.shedding
    shares = {words: states.time_shares @ saved / benefit for words, saved in parts.items()}
    return [f"{100 * share:.0f} % of the benefit is {words}." for words, share in shares.items() if share >= 0.01]
