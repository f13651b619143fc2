"""The devices that a study may choose from."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pp_facts.elements.kinds import KINDS, SIDES, kind_named, row_faults
from pp_facts.elements.tables import Device, with_neutral_settings
from pp_facts.errors import InputError, check_number, listed
from pp_facts.grid.arrays import Grid
from pp_facts.grid.controls import device_controls
from pp_facts.kernels.records import COMPENSATION, Array

PAPER_KINDS = ("tcsc", "tcpst", "upfc", "svc")
Sites = tuple[int, ...]


class Candidates:
    """Devices of one `kind` that may be built: at `sites`, and `max_count` of them at most.

    Sites are indices of `net[et]` for a series kind, or (et, index) pairs, and of `net.bus` for the others.
    By default they are all lines, or all buses. Further keywords are the range columns and `model` of the
    kind's table, such as `max_compensation=0.5`. "capacitor" takes `min_q_mvar`, "pv" and "wind" take
    `max_p_mw` and `plant_factor`; all three come in multiples of `step`, from `smallest` on.
    """

    def __init__(
        self,
        kind: str,
        sites: Iterable[int | tuple[str, int]] | None = None,
        max_count: int | None = None,
        *,
        et: str = "line",
        side: str | None = None,
        **columns: Any,
    ) -> None:
        spec = kind_named(kind)
        parts = [part for variant in spec.variants.values() for part in variant]
        allowed = {name for part in parts for name in (part.low, part.high) if name} | set(spec.positive)
        allowed |= {"model"} & set(spec.defaults)
        if unknown := set(columns) - allowed:
            raise InputError(
                f"Candidates({kind!r}) has no column {listed(sorted(unknown))}. It takes {listed(sorted(allowed), 12)}."
            )
        if faults := row_faults(spec, with_neutral_settings(spec, columns)):
            raise InputError(f"Candidates({kind!r}): {'; '.join(faults)}.")
        if max_count is not None:
            check_number("max_count", max_count, whole=True)
        if (
            et not in SIDES
            or side not in (None, "from", "to", "hv", "lv")
            or (not spec.series and (side or et != "line"))
        ):
            raise InputError(
                f"et is one of {listed(SIDES)} and side one of from, to, hv, lv; both are for series kinds only."
            )
        self.kind, self.max_count, self.et, self.side, self.columns = spec.name, max_count, et, side, columns
        self.sites = (
            None
            if sites is None
            else [self._site(site) for site in (sites if isinstance(sites, Iterable) else [sites])]
        )

    def _site(self, site: Any) -> tuple[str, int]:
        series = KINDS[self.kind].series
        table, index = (
            site if isinstance(site, tuple | list) and len(site) == 2 else (self.et if series else "bus", site)
        )
        if table not in (SIDES if series else ("bus",)):
            raise InputError(
                f"A {self.kind} cannot stand on a {table!r}. Its sites are in {listed(SIDES if series else ['bus'])}."
            )
        check_number(f"A site of a {self.kind}", index, whole=True)
        return table, int(index)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that make these candidates."""
        return {
            "kind": self.kind,
            "sites": self.sites,
            "max_count": self.max_count,
            "et": self.et,
            "side": self.side,
            **self.columns,
        }

    def __repr__(self) -> str:
        return f"Candidates({', '.join(f'{k}={v!r}' for k, v in self.to_dict().items() if v is not None)})"


def as_candidates(devices: Any) -> tuple[Candidates, ...]:
    devices = PAPER_KINDS if devices is None else devices
    if isinstance(devices, str | Candidates) or not isinstance(devices, Iterable):
        devices = [devices]
    groups = tuple(entry if isinstance(entry, Candidates) else Candidates(entry) for entry in devices)
    if not groups:
        raise InputError("devices is empty. Name at least one kind, or call evaluate to study the net as it stands.")
    return groups


class Catalogue:
    """All candidates, numbered. A plan is a sorted tuple of their numbers.

    Each belongs to a `group`, stands on a `branch` (or −1) at a `node`, and takes a `place` that it
    shares with no other device of the plan.
    """

    def __init__(self, grid: Grid, groups: Sequence[Candidates], energy_study: bool) -> None:
        self.grid, self.groups = grid, groups
        self.templates = [_template(group, energy_study) for group in groups]
        self._controls = [device_controls(template, -1, 0, grid.sn_mva) for template in self.templates]
        found = [
            (number, *site)
            for number, group in enumerate(groups)
            for site in self._sites(group, self.templates[number])
        ]
        self.et = [row[1] for row in found]
        self.group, self.element, self.branch, self.node = (
            np.array([row[i] for row in found], int) for i in (0, 2, 3, 4)
        )
        kind_number = np.array([list(KINDS).index(group.kind) for group in groups])[self.group]
        self.place = np.where(
            self.branch >= 0, self.branch, len(grid.branches) + kind_number * len(grid.nodes) + self.node
        )
        self.max_count = np.array([len(found) if group.max_count is None else group.max_count for group in groups])

    def __len__(self) -> int:
        return len(self.group)

    def _sites(self, group: Candidates, template: Device) -> list[tuple[str, int, int, int]]:
        """(et, element, branch, node) of each usable site."""
        grid, net, end = self.grid, self.grid.net, "t" if template.at_to else "f"
        usable: dict[tuple[str, int], tuple[int, int]] = {}
        if template.kind.series:
            taken = {(device.et, device.element) for device in grid.devices}
            needs_x = template.parts[0].model == COMPENSATION
            for table in SIDES:
                for index, branch in zip(net[table].index.tolist(), grid.case.branches(table).tolist(), strict=True):
                    if (
                        branch >= 0
                        and (table, index) not in taken
                        and not (needs_x and grid.branches["z_from"][branch].imag == 0)
                    ):
                        usable[table, index] = branch, int(grid.branches[end][branch])
            default = [site for site in usable if site[0] == group.et]
        else:
            usable = {
                ("bus", bus): (-1, node)
                for bus, node in zip(net.bus.index.tolist(), grid.bus_node.tolist(), strict=True)
                if node >= 0
            }
            default = [("bus", bus) for bus in grid.node_bus[grid.node_bus >= 0].tolist()]
        sites = default if group.sites is None else list(dict.fromkeys(group.sites))
        if unusable := [f"{table} {index}" for table, index in sites if (table, index) not in usable]:
            raise InputError(
                f"A {group.kind} cannot be built on {listed(unusable)}: not in the net, not energised, without "
                "reactance, or holding a series device already. Remove these from its sites."
            )
        return [(*site, *usable[site]) for site in sites]

    def subset(self, kept: Array) -> "Catalogue":
        """The catalogue of the candidates marked `kept`."""
        part = copy.copy(self)
        part.et = [et for et, keep in zip(self.et, kept, strict=True) if keep]
        for name in ("group", "element", "branch", "node", "place"):
            setattr(part, name, getattr(self, name)[kept])
        return part

    def device(self, candidate: int) -> Device:
        return replace(
            self.templates[self.group[candidate]], et=self.et[candidate], element=int(self.element[candidate])
        )

    def template_controls(self, group: int) -> Array:
        return self._controls[group]

    def controls(self, plan: Sequence[int]) -> Array:
        """The controls of the plan's devices in turn, each with its whole range."""
        parts = [self._controls[self.group[candidate]] for candidate in plan]
        controls, at = np.zeros(sum(map(len, parts)), self._controls[0].dtype), 0
        sites = controls["site"]
        for candidate, part in zip(plan, parts, strict=True):
            controls[at : at + len(part)] = part
            sites[at : at + len(part)] = self.node[candidate]
            if self.branch[candidate] >= 0:
                sites[at] = self.branch[candidate]
                controls["host"][at + 1 : at + len(part)] = self.branch[candidate] + 1
            at += len(part)
        return controls

    def addable(self, plan: Sequence[int]) -> Array:
        """Which candidates can join the plan."""
        chosen = np.array(plan, int)
        full = np.bincount(self.group[chosen], minlength=len(self.groups)) >= self.max_count
        return ~full[self.group] & ~np.isin(self.place, self.place[chosen])


def _template(group: Candidates, energy_study: bool) -> Device:
    kind = KINDS[group.kind]
    row = with_neutral_settings(kind, group.columns)
    if "plant_factor" in row:
        # A study of energy sees a plant's mean output, one of capability its full output.
        row["scaling"] = row["plant_factor"] if energy_study else 1.0
    return Device(kind, group.et if kind.series else "bus", -1, row, group.side in ("to", "lv"))
