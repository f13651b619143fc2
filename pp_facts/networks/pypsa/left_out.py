"""Names what the network holds and the net does not."""

import numpy as np

from pp_facts.errors import counted, listed
from pp_facts.networks.pypsa.attributes import NOMINAL, NOT_MODELLED, default_of, is_custom
from pp_facts.networks.pypsa.draft import Draft
from pp_facts.networks.pypsa.tables import RawNetwork, ports, was_sized
from pp_facts.units import HOURS_A_YEAR

# A leap year is a year too.
_YEAR_TOLERANCE = 0.01


def note_left_out(draft: Draft, raw: RawNetwork) -> None:
    _note_time(draft)
    _note_other_carriers(draft)
    _note_extendable(draft)
    _note_attributes(draft)
    _note_custom(draft, raw)
    _note_empty_cells(draft, raw)
    constraints = draft.network["global_constraints"]
    if len(constraints):
        finding = f"{constraints.named(np.ones(len(constraints), bool))}: they tie hours together"
        draft.depart("", [], finding, "they do not hold", "Add their shadow prices, as of CO₂, to marginal_cost")


def _note_time(draft: Draft) -> None:
    snapshots = draft.snapshots
    if len(snapshots.periods) > 1:
        finding = f"The network has the investment periods {listed(snapshots.periods)}"
        assumed = f"only {snapshots.period}, with its snapshots and what stands then"
        draft.depart("", [], finding, assumed, "Pass period to from_pypsa for another")
    hours = snapshots.weights.sum()
    if abs(hours / HOURS_A_YEAR - 1) > _YEAR_TOLERANCE:
        finding = f"The weights of {counted(len(snapshots.rows), 'snapshot')} add up to {hours:g} h"
        draft.assume("", [], finding, "they stand for a whole year", "Give the network a year's snapshots", "note")


def _note_other_carriers(draft: Draft) -> None:
    buses = draft.network["buses"]
    is_other = ~buses.static.index.isin(draft.buses)
    if not is_other.any():
        return
    counts = {}
    for table, components in draft.network.items():
        if own_ports := ports(components):
            counts[table] = np.all([draft.bus(components, port) < 0 for port in own_ports], axis=0).sum()
    lost = ", ".join(f"{table}: {count}" for table, count in counts.items() if count)
    finding = f"{buses.named(is_other)}: not electric, but {listed(dict.fromkeys(buses['carrier'][is_other]))}"
    assumed = f"left out with all that stands there ({lost or 'nothing'})"
    draft.depart("", [], finding, assumed, "Give a bus the carrier AC if it is electric")


def _note_extendable(draft: Draft) -> None:
    is_sized = was_sized(draft.network)
    for table, nominal in NOMINAL.items():
        components = draft.network[table]
        if not (rows := components["extendable"] & components["active"]).any():
            continue
        finding = f"{components.named(rows)}: extendable"
        if is_sized:
            draft.assume("", [], finding, f"built to {nominal}_opt", "Clear the flag to keep its size", "note")
        else:
            assumed = f"they stay at {nominal}, or {nominal}_min if that is more"
            draft.depart("", [], f"{finding}, and not optimised", assumed, "Run network.optimize() first")


def _note_attributes(draft: Draft) -> None:
    for table, defaults in NOT_MODELLED.items():
        components = draft.network[table]
        for attribute, default in defaults.items():
            values = components.values(attribute)
            if (rows := ((values != default) & ~np.isnan(values)).any(axis=0) & components["active"]).any():
                finding = f"{components.named(rows)}: {attribute} is not modelled"
                draft.depart("", [], finding, "it has no effect", "Check the plan in PyPSA where it matters")


def _note_custom(draft: Draft, raw: RawNetwork) -> None:
    columns = [(table, str(column)) for table, frame in raw.static.items() if len(frame) for column in frame]
    custom: dict[str, list[str]] = {}
    for table, attribute in sorted({*columns, *raw.unread}):
        if is_custom(table, attribute):
            custom.setdefault(table, []).append(attribute)
    for table, attributes in custom.items():
        finding = f"The {table} have attributes that are not PyPSA's: {listed(attributes, 30)}"
        draft.assume("", [], finding, "they have no effect", "Correct any that is misspelt", "note")
    if raw.other_files:
        finding = f"The folder has files that are not PyPSA's: {listed(raw.other_files)}"
        draft.depart("", [], finding, "they have no effect", "Correct any name that is misspelt")


def _note_empty_cells(draft: Draft, raw: RawNetwork) -> None:
    """PyPSA's export fills each cell that has a default, so an empty one may be a loss."""
    for table in sorted(raw.lines):
        for attribute, cells in raw.static[table].items():
            default = default_of(table, attribute)
            if isinstance(default, float) and np.isfinite(default) and cells.isna().any():
                finding = f"{draft.network[table].named(cells.isna().to_numpy())}: {attribute} is empty"
                draft.depart("", [], finding, f"PyPSA's default, {default:g}", "Fill it in")
