"""Our preventive dispatch on cases of ARPA-E's GO competition, challenge 1, scored by the competition's objective.

    python -m benchmarks.go FOLDER

The folder holds one folder a case, each with case.raw, case.con, case.rop and case.inl (DOI 10.25984/2437761).
"""

import argparse
import copy
import csv
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

import pp_facts as pf

from .common import table, timed, warm_up
from .go_score import PENALTY_STEPS, TABLES, score

Unit = tuple[str, int]
# The best scores of division 1, in $/h. They are no proven optima.
BEST_KNOWN = {"Network_02R-173_scenario_67": 296_489.19, "Network_03R-200_scenario_195": 201_790.25}
# After an outage the competition charges next to nothing for an overload up to its first step, in MVA.
ALLOWANCE = PENALTY_STEPS[1][0]


def units_by_name(net: pandapowerNet) -> dict[str, Unit]:
    return {name: (own, index) for own in TABLES for index, name in net[own].name.items()}


def rows_of(path: Path) -> list[list[str]]:
    return [[cell.strip(" '") for cell in row] for row in csv.reader(path.read_text().splitlines())]


def read_costs(path: Path, units: dict[str, Unit]) -> dict[Unit, np.ndarray]:
    """A .rop file leads from a unit to its dispatch table, and from there to the points of its cost."""
    blocks = groupby(rows_of(path), key=lambda row: row[0].startswith("0 /"))
    of_unit, tables, curves, *_ = (list(rows) for is_end, rows in blocks if not is_end)
    curve_of = {row[0]: row[6] for row in tables}
    points = {row[0]: curves[k + 1 : k + 1 + int(row[2])] for k, row in enumerate(curves) if len(row) == 3}
    return {units[f"{row[0]}/{row[1]}"]: np.array(points[curve_of[row[3]]], float).T for row in of_unit}


def read_case(folder: Path) -> tuple[pandapowerNet, dict[Unit, np.ndarray]]:
    net = pf.networks.from_psse(folder / "case.raw", emergency_rating="rateC")
    units = units_by_name(net)
    for row in rows_of(folder / "case.inl"):
        if unit := units.get("/".join(row[:2])):
            net[unit[0]].loc[unit[1], ["factor", "slack_weight"]] = float(row[5])
    costs = read_costs(folder / "case.rop", units)
    for (own, index), (mw, money) in costs.items():
        slopes = np.maximum.accumulate(np.diff(money) / np.diff(mw))
        pp.create_pwl_cost(net, index, own, np.column_stack([mw[:-1], mw[1:], slopes]).tolist(), check=False)
    return net, costs


def dispatch(net: pandapowerNet, outages: pf.Contingencies) -> pandapowerNet:
    """We rate all branches on their current. So a second solve scales the transformers' by the first one's voltages."""
    net = copy.deepcopy(net)
    line_mva = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    net.line["max_loading_percent_nminus1"] += 100 * ALLOWANCE / 1.1 / line_mva
    vm = 1.0
    for _ in range(2):
        net.trafo["max_loading_percent"] = 100 / vm
        net.trafo["max_loading_percent_nminus1"] = 100 * (net.trafo.rate_c_mva + ALLOWANCE) / net.trafo.sn_mva / vm
        solved = pf.evaluate(net, contingencies=outages).solved_net()
        vm = solved.res_trafo[["vm_hv_pu", "vm_lv_pu"]].max(axis=1)
    return solved


def rows(folders: list[Path]) -> Iterator[tuple[Any, ...]]:
    for folder in folders:
        net, costs = read_case(folder)
        outages = pf.Contingencies.read(folder / "case.con", net, security="preventive", devices_react=False)
        lost = [elements for _, elements in outages.outages]
        stored = score(pf.to_native(net), [], costs).generation
        seconds, solved = timed(partial(dispatch, net, outages))
        generation, penalty, voltage_excess = score(pf.to_native(solved), lost, costs)
        best = BEST_KNOWN.get(folder.name)
        above = f"{100 * ((generation + penalty) / best - 1):+.3f} %" if best else ""
        figures = (f"{money:,.0f}" for money in (stored, generation + penalty, penalty))
        yield folder.name, len(lost), *figures, above, f"{voltage_excess:.1g}", f"{seconds:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.go", description=__doc__)
    parser.add_argument("folder", type=Path)
    found = sorted(path.parent for path in parser.parse_args().folder.rglob("case.rop"))
    warnings.simplefilter("ignore", UserWarning)
    warm_up()
    header = [
        "case",
        "outages",
        "stored dispatch",
        "our score",
        "of it penalty",
        "above the best",
        "voltage excess",
        "s",
    ]
    table("GO competition", header, rows(found))
