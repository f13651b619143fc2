"""The findings about a net: those of its tables, and those that take an OPF of the net as it stands."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from pp_facts.elements.finding import ERROR, NOTE, WARNING, Finding
from pp_facts.errors import InputError, listed, warn_user
from pp_facts.grid.commitment import RELAXED
from pp_facts.grid.demand import DEMAND_TABLES
from pp_facts.grid.findings import NO_RATINGS, crossed_ranges, findings_about, table_findings
from pp_facts.grid.injections import P, net_table
from pp_facts.grid.ratings import numbers
from pp_facts.grid.study_grid import StudyGrid
from pp_facts.operation.emergency import as_monitor
from pp_facts.operation.outages import left_out_by
from pp_facts.operation.problem import Problem
from pp_facts.operation.readout.diagnosis import likeliest_cause
from pp_facts.operation.readout.lifted_limits import LiftedLimits
from pp_facts.operation.readout.market import Settlement
from pp_facts.operation.readout.negative_prices import paid_losses
from pp_facts.operation.solution import Solution
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.objectives import Objective
from pp_facts.studies.objectives.operation import Cost, Losses
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.scenarios import as_scenarios
from pp_facts.studies.scenarios.resolve import commissioned
from pp_facts.studies.storage_findings import findings_of_a_net, findings_of_a_study


@dataclass(frozen=True)
class FindingSettings:
    # A held slack voltage is worth a mention if it costs this share of the objective.
    slack_voltage_share: float = 1e-3
    # An OPF is far from the power flow if a voltage moves by this much, if it redispatches this share of the demand,
    # or if the losses halve or double and so change by this share of the demand.
    far_vm_pu: float = 0.12
    far_dispatch: float = 0.5
    far_losses: float = 0.005
    # A unit has run away at this many times the net's whole schedule.
    runaway: int = 5
    # Of a long study, only so many states are looked at.
    states_looked_at: int = 8


SETTINGS = FindingSettings()


class NetWarning(UserWarning):
    """A finding that a result may rest on."""


def net_findings(net: pandapowerNet, flow_limit: str) -> list[Finding]:
    """All findings. What would stop a study is one of them."""
    if errors := list(crossed_ranges(net)):
        return errors
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            grid = StudyGrid(net, flow_limit).with_controls(())
        findings = [
            *table_findings(grid),
            *findings_of_a_net(grid),
            *(_from_message(WARNING, str(w.message)) for w in said if w.category is UserWarning),
        ]
        solution = _as_it_stands(grid, None)
    except InputError as refusal:
        return [_from_message(ERROR, str(refusal))]
    if not solution.feasible[0]:
        cause = likeliest_cause(solution, 0)
        remedy = cause.remedy.rstrip(".") or "See the violations of evaluate, and whether allocate can mend them"
        findings.append(Finding(WARNING, "", [], f"The net is infeasible as it stands: {cause.cause}", "", remedy))
    return _by_severity([*findings, *_pinned_slack_voltage(solution), *_far_from_own_flow(grid, solution)])


def study_findings(study: StudyDefinition, base: StudySolution) -> list[Finding]:
    """The findings about a study's net. That a state is infeasible, the study says itself."""
    grid = base.problem.grid
    if to_come := commissioned(study.scenarios._table, study._grid.net):  # the study's grid holds them already
        grid = study._grid.with_controls(study.controls, quietly=True)
    objective = study.objective
    starts_as_it_stands = study.scenarios == as_scenarios(None) and study.loading_margin is None
    starts_as_it_stands &= study.commitment != RELAXED
    if starts_as_it_stands and objective.is_ordinary and not base.problem.rules.prices_violations:
        solution, _ = base.state(0)
    else:
        solution = _as_it_stands(grid, objective)
    findings = [*table_findings(grid), *findings_about(to_come, base.problem.grid)]
    if not objective.is_scheduled:  # that counts from the net's own power flow
        findings += _far_from_own_flow(grid, solution)
    if not objective.frees_voltages:
        findings += _pinned_slack_voltage(solution)
    findings += [*_left_out(study, study._grid), *_not_monitored(study), *findings_of_a_study(study, base)]
    if not objective.needs_ratings:
        findings = [f._replace(severity=NOTE) if f.finding == NO_RATINGS else f for f in findings]
    return _by_severity(findings)


def _left_out(study: StudyDefinition, grid: StudyGrid) -> list[Finding]:
    """By a preset that could be taken for every outage."""
    preset = study.contingencies.outages if study.contingencies else None
    if not (isinstance(preset, str) and preset.lower() in ("n-1", "branches")):
        return []
    left_out = [f"{count} in net.{table}" for table, count in left_out_by(preset.lower(), grid).items()]
    finding = f'The outages "{preset}" leave out these elements: {listed(left_out, 20)}'
    return [Finding(NOTE, "", [], finding, "", 'Use "all", or list those that matter')] if left_out else []


def _not_monitored(study: StudyDefinition) -> list[Finding]:
    monitor = as_monitor(study.contingencies.monitor if study.contingencies else "all")
    is_left_out = {
        "flows": not monitor.flows,
        "voltages": not monitor.voltages,
        "the units' reserves": not (monitor.flows and monitor.voltages),
        f"all below {monitor.min_kv or 0:g} kV": monitor.min_kv,
        "the branches not listed": monitor.branches is not None,
        "the buses not listed": monitor.buses is not None,
    }
    left_out = [words for words, applies in is_left_out.items() if applies]
    finding = f"After an outage, these are not monitored: {listed(left_out, 6)}"
    return [Finding(NOTE, "", [], finding, "", 'To count them, pass monitor="all"')] if left_out else []


def runaway_units(base: StudySolution, objective: Objective) -> str:
    """Says which units without limits the base case drives far beyond anything in the net; empty if none.

    Such a base case is an artefact of the missing limits, and so would be any gain over it.
    """
    injections = base.problem.injections
    lacks_a_limit = np.isinf(injections.low[..., P] - injections.high[..., P]).any(axis=0)
    unlimited = lacks_a_limit & (injections.table != "ext_grid")
    if not unlimited.any() or objective.worst_case or not base.feasible.all():
        return ""
    scheduled = injections.value[..., P] * injections.sign
    demand = np.maximum(-scheduled, 0.0).sum(axis=1) + injections.impedance_load.real.sum(axis=1)
    size = np.maximum(np.maximum(scheduled, 0.0).sum(axis=1), demand).max()
    some = (
        np.unique(np.linspace(0, len(base) - 1, SETTINGS.states_looked_at).astype(int))
        if base.problem.is_long
        else None
    )
    power = np.max([np.abs(part.solution.powers[..., P]).max(axis=0) for part in base.parts(some)], axis=0)
    units = np.flatnonzero(unlimited & (power > SETTINGS.runaway * size) & (size > 0))
    if not len(units):
        return ""
    grid = base.problem.grid
    names = listed((grid.label(net_table(injections.table[unit]), injections.index[unit]) for unit in units), 3)
    return (
        f"the base case runs {names} at up to {power[units].max() * grid.sn_mva:,.4g} MW, in a net that schedules "
        f"{size * grid.sn_mva:,.4g} MW. Only their missing limits allow that: enter min_p_mw and max_p_mw."
    )


def warn_of(findings: list[Finding]) -> None:
    for finding in findings:
        if finding.severity == WARNING:
            warn_user(str(finding).removeprefix("Warning: "), NetWarning)


def _by_severity(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (ERROR, WARNING, NOTE).index(finding.severity))


def _from_message(severity: str, message: str) -> Finding:
    """One of our errors or warnings, which name their table and rows first and end on the remedy."""
    finding, _, remedy = message.rstrip(".").rpartition(". ")
    if not finding:
        finding = remedy
        remedy = "Correct the net, unless that is meant"
    where = re.match(r"net\.(\w+) rows? ((?:\d+, )*\d+)", message)
    table, rows = (where[1], [int(row) for row in where[2].split(", ")]) if where else ("", [])
    return Finding(severity, table, rows, finding, "", remedy)


def _as_it_stands(grid: StudyGrid, objective: Objective | None) -> Solution:
    """The OPF of the net's own state: for the study's objective if that is an ordinary one, or a redispatch."""
    injections = grid.injections()
    ordinary: Objective = Cost() if injections.has_costs else Losses()
    if objective is not None and (objective.is_scheduled or (objective.is_ordinary and not objective.money)):
        ordinary = objective
    return Problem.of(grid, ordinary.formulate(grid, injections)).solve()


def _losses_earn_money(solution: Solution) -> bool:
    most_paid, _ = paid_losses(Settlement(solution))
    return bool(most_paid[0])


def _pinned_slack_voltage(solution: Solution) -> Iterator[Finding]:
    lifted = LiftedLimits(solution, 0)
    pinned = lifted.pinned_slacks()
    injections = solution.data.injections
    if not pinned.any():
        return
    lifted.free_slack_voltages()
    held = solution.cost[0]
    free = lifted.cost()
    if np.isnan(free):
        return
    least = 0.01 * solution.data.formulation.is_scheduled  # a redispatch can cost nothing
    if not solution.feasible[0]:
        finding = "the slack's voltage is held, and the net is feasible only if it moves"
    elif _losses_earn_money(solution):  # the saving could be that of higher losses
        return
    elif held - free > max(SETTINGS.slack_voltage_share * abs(held), least):
        saving = (
            f"{held - free:,.3g} MW of losses" if solution.data.formulation.loss_price else f"{held - free:,.2f} per h"
        )
        finding = f"the slack's voltage is held, and that binds: moving it would save {saving}"
    else:
        return
    assumed = "it stays at its set-point, so devices may be bought to do its work"
    remedy = (
        'If it can move, pass controls="slack_voltage" or set controllable=True, and give its bus a range of voltages'
    )
    for table in np.unique(injections.table[pinned]):
        yield Finding(
            NOTE, table, injections.index[pinned & (injections.table == table)].tolist(), finding, assumed, remedy
        )


def _far_from_own_flow(grid: StudyGrid, solution: Solution) -> Iterator[Finding]:
    flow = grid.own_flow
    if flow is None:
        finding = "pandapower's power flow finds no solution at the net's set-points"
        remedy = "Check the set-points and impedances, for instance with pandapower.diagnostic"
        yield Finding(NOTE, "", [], finding, "the OPF's optimum as the base case", remedy)
        return
    if not solution.feasible[0]:
        return

    point = solution.point(0)
    injections = point.injections
    sn_mva = grid.sn_mva
    vm_change = np.abs(point.at_buses(point.vm) - flow.res_bus.vm_pu.reindex(grid.net.bus.index).to_numpy())
    demand_mw = sum(np.abs(numbers(flow[f"res_{table}"], "p_mw", 0.0)).sum() for table in DEMAND_TABLES)
    moved_mw = 0.0
    for table in ("ext_grid", "gen", "sgen", "storage", "load"):
        mine = injections.table == table
        scheduled = flow[f"res_{table}"].p_mw.loc[injections.index[mine]].to_numpy()
        moved_mw += np.abs(point.power[mine, 0] * sn_mva - scheduled).sum() / 2
    losses_mw = float(solution.losses[0]) * sn_mva
    own_losses_mw = sum(
        flow[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance", "dcline")
    )
    own_losses_mw += flow.res_shunt.p_mw.sum()

    differences = []
    if np.nanmax(vm_change) > SETTINGS.far_vm_pu:
        differences.append(f"voltages differ by up to {np.nanmax(vm_change):.2f} pu")
    if moved_mw > SETTINGS.far_dispatch * demand_mw > 0:
        differences.append(f"{moved_mw:,.4g} MW are redispatched, for a demand of {demand_mw:,.4g} MW")
    halved_or_doubled = not own_losses_mw / 2 <= losses_mw <= 2 * own_losses_mw
    if halved_or_doubled and abs(losses_mw - own_losses_mw) > SETTINGS.far_losses * demand_mw + 1e-6 * sn_mva:
        differences.append(f"the losses are {losses_mw:,.4g} MW, not {own_losses_mw:,.4g}")
    if differences:
        finding = f"The base case, an OPF, is far from the net's own power flow: {'; '.join(differences)}"
        remedy = "If the grid is run as the set-points say, set controllable=False or narrow the limits"
        yield Finding(NOTE, "", [], finding, "the grid is run at that optimum, and gains count from there", remedy)
