"""Devices that hold their set-points in every member of a batch: one search a member, all solved in step."""

from typing import NamedTuple

import numpy as np

from pp_facts.elements.control_models import IS_SHUNT, model_of
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import voltage_regulation
from pp_facts.grid.frozen import supplied_power
from pp_facts.grid.powerflow.devices import check_voltage_control
from pp_facts.grid.powerflow.regulation import Block, advance, block_of, find_root, setting_unit
from pp_facts.grid.ratings import flags
from pp_facts.kernels.flow.newton import CONVERGED, DIVERGED, OFF, Members
from pp_facts.kernels.records import Array
from pp_facts.kernels.solvers import Solvers, new_members


class Holder(NamedTuple):
    """A control, by its position, and the voltage or the P and Q that it holds. A voltage is that of `regulated`."""

    control: int
    target: list[float]
    regulated: int
    droop: float = 0.0


class Regulators:
    """The regulating ones of a grid's `controls`."""

    def __init__(self, grid: Grid, solvers: Solvers, controls: Array) -> None:
        self.solvers = solvers
        self.branches = grid.branches
        self.controls = controls
        self.holders = _holders(grid, controls)
        self.blocks: list[Block] = []
        slots: list[tuple[int, int]] = []
        for control, target, *_ in self.holders:
            self.blocks.append(block_of(controls[control], len(slots), len(target)))
            slots += [(control, k) for k in range(len(target))]
        self.slots = tuple(np.array(slots, int).reshape(-1, 2).T)
        self.units = np.array([setting_unit(controls[control]) for control, _ in slots])

    def solve(self, members: Members, tolerance: float, iterations: int) -> None:
        """As `Solvers.power_flows`."""
        start = self.controls["u"][self.slots] / self.units
        searches = {m: find_root(start, self.blocks) for m in range(len(members.status))}
        asked = {m: advance(search, None) for m, search in searches.items()}
        while asked:
            rows = np.array(list(asked))
            nodes, on = (array[rows % len(array)] for array in (members.nodes, members.branch_on))
            trial = new_members(nodes, on, members.extra[rows], members.controls[rows])
            trial.controls["u"][:, self.slots[0], self.slots[1]] = np.array(list(asked.values())) * self.units
            # Tighter than asked, since the searches take differences between solutions.
            self.solvers.power_flows(trial, min(tolerance, 1e-9), iterations)
            members.voltage[rows] = trial.voltage
            members.power[rows] = trial.power
            for k, m in enumerate(rows.tolist()):
                asked[m] = advance(searches[m], self._errors(trial, k) if trial.status[k] == CONVERGED else None)
                if isinstance(asked[m], bool):
                    members.status[m] = CONVERGED if asked.pop(m) else DIVERGED
                    members.voltage[m] *= 1 if members.status[m] == CONVERGED else np.nan

    def _errors(self, trial: Members, k: int) -> Array:
        """The distances from the set-points; none for a device that the member has switched off."""
        errors = []
        for holder in self.holders:
            control = trial.controls[k, holder.control]
            site = control["site"]
            if IS_SHUNT[control["model"]]:
                errors.append(_voltage_error(holder, trial, k))
                continue
            power = supplied_power(self.branches[site], control, trial.voltage[k])
            for value, wanted in zip((power.real, power.imag), holder.target, strict=False):
                errors.append((value - wanted) / abs(self.branches["yft"][site]) if trial.branch_on[k, site] else 0.0)
        return np.array(errors)


def _voltage_error(holder: Holder, trial: Members, k: int) -> float:
    control = trial.controls[k, holder.control]
    nodes = [control["site"], holder.regulated]
    has_its_branch = not control["host"] or trial.branch_on[k, control["host"] - 1]
    if not has_its_branch or (trial.nodes["kind"][k, nodes] == OFF).any():
        return 0.0
    own_vm, regulated_vm = np.abs(trial.voltage[k, nodes])
    absorbed = model_of(control["model"]).drawn(control["u"][0], own_vm).imag
    return regulated_vm - holder.droop * absorbed - holder.target[0]


def _holders(grid: Grid, controls: Array) -> list[Holder]:
    net = grid.net
    for table in ("ssc", "tcsc"):
        if (active := flags(net[table], "in_service", True) & flags(net[table], "controllable", True)).any():
            raise InputError(
                f"net.{table} rows {listed(net[table].index[active])} regulate, which a batch does not "
                "model. Clear their controllable flag, use a pp_facts device, or use runpp."
            )
    holders = [
        Holder(position, [net.svc.set_vm_pu.at[index]], controls["site"][position])
        for position, (table, index) in enumerate(grid.pandapower_facts.control_names)
        if table == "svc" and controls["high"][position] > controls["low"][position]
    ]
    parts = [(device, part) for device in grid.devices for part in device.parts]
    nodes = []
    for position, (device, part) in enumerate(parts, len(grid.pandapower_facts.controls)):
        regulated, droop = voltage_regulation(grid.case, device, int(controls["site"][position]))
        if device.regulates(part) and regulated >= 0:
            target = [device.row[name] / (grid.sn_mva if part.series else 1) for name in part.holds]
            holders.append(Holder(position, target, regulated, droop))
            if not part.series and not droop:
                nodes.append((device, regulated))
    check_voltage_control(grid.case, nodes)
    return holders
