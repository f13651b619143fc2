"""All candidates of a study, numbered. A plan is a sorted tuple of their numbers."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_facts.elements.kinds import KINDS, SIDES
from pp_facts.elements.tables import Device, with_neutral_settings
from pp_facts.errors import InputError, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import device_controls
from pp_facts.grid.topology import BranchChange
from pp_facts.investment.candidates import NO_BRANCH, Candidates
from pp_facts.investment.economics import Economics
from pp_facts.investment.lines import branch_change, have_real_lengths
from pp_facts.investment.output_profiles import following, relative_output
from pp_facts.kernels.records import CONTROL, Array
from pp_facts.studies.definition import StudyDefinition
from pp_facts.studies.state_set import StateSet


class _Site(NamedTuple):
    et: str
    element: int
    branch: int
    node: int


class Catalogue:
    """An entry of each array a candidate.

    Each belongs to a `group`, stands on a `branch` (or `NO_BRANCH`) at a `node`, and takes a `place` that it
    shares with no other device of the plan. A group's `template` is its device, without a site. A plant that
    follows a profile has its relative `outputs` by scenario.
    The `economics` have the default ranges. Where they price a line by its length, it must have one.
    """

    def __init__(self, states: StateSet, groups: Sequence[Candidates], economics: Economics | None = None) -> None:
        self.grid = grid = states.grid
        self.notes: list[str] = []
        self._study = states.study
        self._enter(groups, economics)
        if len(states.study.scenarios) > 1:
            steady = [own for own in self.templates if "plant_factor" in own.row and "profile" not in own.row]
            self.notes += dict.fromkeys(map(_steady_output_note, steady))

        by_group = [_sites(grid, group, template) for group, template in zip(groups, self.templates, strict=True)]
        for number, group in enumerate(groups):
            if KINDS[group.kind].is_line and economics is not None and economics._terms_of(group.kind).per_km:
                by_group[number] = self._of_real_length(group, by_group[number])
        sites = [site for group_sites in by_group for site in group_sites]
        self.group = np.repeat(np.arange(len(groups)), [len(group_sites) for group_sites in by_group])
        self.et = [site.et for site in sites]
        self.element = np.array([site.element for site in sites], int)
        self.branch = np.array([site.branch for site in sites], int)
        self.node = np.array([site.node for site in sites], int)

        # A branch holds one series device, and a node one of each shunt kind.
        kind_number = np.array([list(KINDS).index(group.kind) for group in groups])[self.group]
        place_at_node = len(grid.branches) + kind_number * len(grid.nodes) + self.node
        self.place = np.where(self.branch != NO_BRANCH, self.branch, place_at_node)
        self._n_sites = len(sites)

    def _enter(self, groups: Sequence[Candidates], economics: Economics | None) -> None:
        self.groups = groups
        self.templates = [_template(group, economics, self._study) for group in groups]
        self.outputs = [relative_output(template, self._study) for template in self.templates]
        self._controls = [device_controls(template, NO_BRANCH, 0, self.grid.sn_mva) for template in self.templates]

    def with_groups(self, groups: Sequence[Candidates], economics: Economics | None) -> "Catalogue":
        """The same candidates, with other ranges or counts."""
        changed = copy.copy(self)
        changed._enter(groups, economics)
        return changed

    @property
    def max_count(self) -> Array:
        """By group."""
        return np.array([self._n_sites if group.max_count is None else group.max_count for group in self.groups])

    def _of_real_length(self, group: Candidates, sites: list[_Site]) -> list[_Site]:
        net = self.grid.net
        is_real = dict(zip(net.line.index, have_real_lengths(net), strict=True))
        lacking = [site.element for site in sites if not is_real[site.element]]
        fault = f"net.line rows {listed(lacking)} have no real length_km"
        if lacking and (group.sites is not None or len(lacking) == len(sites)):
            raise InputError(
                f"{fault}, so a {group.kind} there has no price. Enter the lengths, with the impedances per km; "
                f"or give the kind a price without per_km."
            )
        if lacking:
            self.notes.append(f"Note: {fault}, and are no sites for a {group.kind}.")
        return [site for site in sites if is_real[site.element]]

    def __len__(self) -> int:
        return len(self.group)

    def members(self, group: int) -> Array:
        return np.flatnonzero(self.group == group)

    def subset(self, kept: Array) -> "Catalogue":
        """The catalogue of the candidates marked `kept`."""
        part = copy.copy(self)
        part.et = [et for et, keep in zip(self.et, kept, strict=True) if keep]
        for name in ("group", "element", "branch", "node", "place"):
            setattr(part, name, getattr(self, name)[kept])
        return part

    @property
    def is_line(self) -> Array:
        return np.array([template.kind.is_line for template in self.templates])[self.group]

    @property
    def has_profiles(self) -> bool:
        return any(output is not None for output in self.outputs)

    def template_of(self, candidate: int) -> Device:
        return self.templates[self.group[candidate]]

    def device(self, candidate: int) -> Device:
        return replace(self.template_of(candidate), et=self.et[candidate], element=int(self.element[candidate]))

    def describe(self, plan: Sequence[int]) -> str:
        devices = map(self.device, plan)
        return ", ".join(f"{d.kind.name} at {self.grid.label(d.et, d.element)}" for d in devices) or "nothing"

    def template_controls(self, group: int) -> Array:
        return self._controls[group]

    def controls(self, plan: Sequence[int]) -> Array:
        """The controls of the plan's devices in turn, each with its whole range."""
        by_device = [self._controls[self.group[candidate]] for candidate in plan]
        controls = np.zeros(sum(map(len, by_device)), CONTROL)
        sites = controls["site"]
        first = 0
        for candidate, parts in zip(plan, by_device, strict=True):
            end = first + len(parts)
            controls[first:end] = parts
            sites[first:end] = self.node[candidate]
            if self.branch[candidate] != NO_BRANCH and len(parts):  # a device's series part is its first
                sites[first] = self.branch[candidate]
                controls["host"][first + 1 : end] = self.branch[candidate] + 1
            first = end
        return controls

    def branch_changes(self, plan: Sequence[int]) -> tuple[BranchChange, ...]:
        lines = [candidate for candidate in plan if self.template_of(candidate).kind.is_line]
        return tuple(branch_change(self.grid, self.device(candidate)) for candidate in lines)

    def slots(self, max_devices: int) -> int:
        """The most devices that a plan can hold."""
        return min(max_devices, len(np.unique(self.place)), int(self.max_count.sum()))

    def addable(self, plan: Sequence[int]) -> Array:
        """Which candidates can join the plan."""
        chosen = np.array(plan, int)
        full = np.bincount(self.group[chosen], minlength=len(self.groups)) >= self.max_count
        return ~full[self.group] & ~np.isin(self.place, self.place[chosen])


def _template(group: Candidates, economics: Economics | None, study: StudyDefinition) -> Device:
    kind = KINDS[group.kind]
    row = with_neutral_settings(kind, economics._row_of(group) if economics else group.columns)
    if group.profile is not None:
        row |= following(group.profile, study)
    elif "plant_factor" in row:
        # A study of energy sees a plant's mean output, one of capability its full output.
        row["scaling"] = 1.0 if study.objective.worst_case else row["plant_factor"]
    return Device(kind, group.et if kind.series else "bus", -1, row, group.side in ("to", "lv"))


def _steady_output_note(plant: Device) -> str:
    percent = 100 * plant.row["scaling"]
    return (
        f"Note: A new {plant.kind.title} plant is taken to give {percent:g} % of its rating in every "
        f'hour, at night too. For its output by scenario, pass Candidates("{plant.kind.name}", profile=...).'
    )


def _sites(grid: Grid, group: Candidates, template: Device) -> list[_Site]:
    if template.kind.series:
        usable = {site[:2]: site for site in _free_branches(grid, template)}
        default = [name for name in usable if name[0] == group.et]
    else:
        usable = {site[:2]: site for site in _live_buses(grid)}
        default = [("bus", bus) for bus in grid.node_bus[grid.node_bus >= 0].tolist()]
    names = default if group.sites is None else list(dict.fromkeys(group.sites))
    if unusable := [f"{table} {index}" for table, index in names if (table, index) not in usable]:
        raise InputError(
            f"A {group.kind} cannot be built on {listed(unusable)}: not in the net, not energised, without "
            "reactance or rating, or holding a series device already. Remove these from its sites."
        )
    return [usable[name] for name in names]


def _free_branches(grid: Grid, template: Device) -> Iterator[_Site]:
    taken = {(device.et, device.element) for device in grid.devices}
    nodes = grid.branches["t" if template.at_to else "f"].tolist()
    suitable = (grid.branches["z_from"].imag != 0) | (not any(part.model.scales_reactance for part in template.parts))
    if "rating_factor" in template.row:
        suitable &= np.isfinite(grid.branches["limit"]).any(axis=1)
    for table in SIDES:
        for index, branch in zip(grid.net[table].index.tolist(), grid.case.branches(table).tolist(), strict=True):
            if branch >= 0 and suitable[branch] and (table, index) not in taken:
                yield _Site(table, index, branch, nodes[branch])


def _live_buses(grid: Grid) -> Iterator[_Site]:
    for bus, node in zip(grid.net.bus.index.tolist(), grid.bus_node.tolist(), strict=True):
        if node >= 0:
            yield _Site("bus", bus, NO_BRANCH, node)
