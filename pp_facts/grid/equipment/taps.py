"""The tap changers that can move. pandapower says what each position does, so every type of its own is covered."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.grid.equipment.stepped import Mover, run_of_positions
from pp_facts.grid.ratings import flags, numbers
from pp_facts.grid.seams import Case
from pp_facts.grid.two_port import branch_records
from pp_facts.kernels.records import TAPPED_FIELDS, Array

_TABLE_ID = "id_characteristic_table"
# An admittance that changes by less than this share over the whole range does not move.
_NO_EFFECT = 1e-9


def read_taps(case: Case, branches: Array, table: str, wanted: Array) -> list[Mover]:
    """Of the rows of net.trafo or net.trafo3w that are `wanted`. Where a row has two tap changers, one moves."""
    frame = case.net[table]
    sites = case.branches(table).reshape(3 if table == "trafo3w" else 1, -1) if len(frame) else np.zeros((1, 0))
    left = wanted & (sites >= 0).any(axis=0)
    movers: list[Mover] = []
    for prefix in ("tap", "tap2") if table == "trafo" else ("tap",):
        ranges = _ranges(case.net, table, prefix, left)
        if ranges:
            movers += _sampled(case, branches, table, f"{prefix}_pos", ranges, sites)
            left &= ~frame.index.isin([mover.element for mover in movers])
    return movers


def _ranges(net: pandapowerNet, table: str, prefix: str, wanted: Array) -> dict[int, Array]:
    """By position in the table: the positions of a tap changer that has more than one."""
    frame = net[table]
    if f"{prefix}_pos" not in frame:
        return {}
    present, lowest, highest = (numbers(frame, f"{prefix}_{name}") for name in ("pos", "min", "max"))
    by_table = flags(frame, f"{prefix}_dependency_table", False)
    ranges = {}
    for row in np.flatnonzero(wanted & np.isfinite(present)).tolist():
        if by_table[row]:
            steps = numbers(_characteristic(net, frame[_TABLE_ID].iat[row]), "step")
            ranges[row] = run_of_positions(steps[~(steps < lowest[row]) & ~(steps > highest[row])], present[row])
        elif np.isfinite(lowest[row] + highest[row]):
            ranges[row] = np.arange(np.ceil(lowest[row]), np.floor(highest[row]) + 1).astype(int)
    return {row: positions for row, positions in ranges.items() if len(positions) > 1}


def _characteristic(net: pandapowerNet, identifier: int) -> pd.DataFrame:
    characteristics = net.trafo_characteristic_table
    return characteristics[characteristics.id_characteristic == identifier]


def _sampled(
    case: Case, branches: Array, table: str, column: str, ranges: dict[int, Array], sites: Array
) -> Iterator[Mover]:
    """`sites` are the branches as (winding, row)."""
    frame = case.net[table]
    counts = [len(positions) for positions in ranges.values()]
    rows = np.repeat(list(ranges), counts)
    samples = frame.iloc[rows].reset_index(drop=True)
    samples[column] = np.concatenate(list(ranges.values())).astype(float)
    characteristics = _one_table_a_sample(case.net, samples)
    records = branch_records(case.transformer_rows(table, rows, samples, characteristics)).reshape(len(sites), -1)
    nominal = branches[sites[:, rows]]
    factors = np.stack([records[name] / nominal[name] for name in TAPPED_FIELDS], axis=-1)

    present = numbers(frame, column)
    for row, values in zip(ranges, np.split(factors, np.cumsum(counts)[:-1], axis=1), strict=True):
        if not np.isfinite(values[sites[:, row] >= 0]).all():
            continue
        changes = np.abs(values - values[:, :1]).max(axis=1)
        ratio_first = np.argsort(-changes[:, TAPPED_FIELDS.index("tap")], kind="stable")
        mutual = changes[:, TAPPED_FIELDS.index("yft")]
        windings = [winding for winding in ratio_first if sites[winding, row] >= 0 and mutual[winding] > _NO_EFFECT]
        for winding in windings:
            place = (table, int(frame.index[row]), column, present[row], int(ranges[row][0]))
            yield Mover(*place, int(sites[winding, row]), values[winding], follows=winding != windings[0])


def _one_table_a_sample(net: pandapowerNet, samples: pd.DataFrame) -> pd.DataFrame | None:
    """pandapower reads one position from each tap table, so each sample gets a table that holds just its own."""
    by_table = flags(samples, "tap_dependency_table", False)
    if not by_table.any():
        return net.get("trafo_characteristic_table")
    wanted = pd.DataFrame({"id_characteristic": samples[_TABLE_ID], "step": samples.tap_pos, "sample": samples.index})
    entries = net.trafo_characteristic_table.merge(wanted[by_table], on=["id_characteristic", "step"])
    samples[_TABLE_ID] = samples.index
    return entries.assign(id_characteristic=entries["sample"])


def separate_tap_tables(net: pandapowerNet, table: str, moved: list[int]) -> None:
    """Give moved transformers that share a tap table a copy of it: pandapower would put them all at one position."""
    frame = net[table]
    by_table = frame[flags(frame, "tap_dependency_table", False)]
    if by_table.empty:
        return
    differs = by_table.groupby(_TABLE_ID).tap_pos.transform("nunique") > 1
    for index in by_table.index[differs & by_table.index.isin(moved)]:
        identifier = int(net.trafo_characteristic_table.id_characteristic.max()) + 1
        own = _characteristic(net, frame.at[index, _TABLE_ID]).assign(id_characteristic=identifier)
        net["trafo_characteristic_table"] = pd.concat([net.trafo_characteristic_table, own], ignore_index=True)
        frame.at[index, _TABLE_ID] = identifier
