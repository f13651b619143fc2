"""RTS-GMLC: three areas of the Reliability Test System with wind, sun and water, and its year 2020.

The data are by DOE/NREL/Alliance, under the notice in data/rts_gmlc_NOTICE.md. They are described in Barrows and
others, "The IEEE Reliability Test System: A Proposed 2019 Update".
"""

import json
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.kernels.records import Array
from pp_facts.networks._bundled import data_path
from pp_facts.networks.further_ratings import use_as_emergency_rating
from pp_facts.networks.matpower.convert import to_net
from pp_facts.networks.matpower.tables import PQ, PV, REFERENCE
from pp_facts.studies.scenarios.states import Scenarios

_KM_A_MILE = 1.609344
_TONNES_A_POUND = 0.45359237e-3
# As in the system's MATPOWER file.
_VM_LIMITS_PU = {"vmin": 0.95, "vmax": 1.05}
# An assumption: the data have no limits for the time after an outage.
_EMERGENCY_VM_PU = (0.9, 1.1)
_BUS_TYPES = {"PQ": PQ, "PV": PV, "Ref": REFERENCE}
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
# The units that hold no voltage, with their `type` as sgens. Rooftop PV cannot be curtailed.
_SGEN_TYPES = {"WIND": "WP", "PV": "PV", "RTPV": "rooftop PV", "CSP": "CSP"}
_POINTS_OF_A_HEAT_RATE = 4
# From the system's storage.csv and gen.csv.
_BATTERY_ENERGY = {"max_e_mwh": 150.0, "soc_percent": 50.0}
_BATTERY_ROUND_TRIP = 0.85
_CABLES_WITH_A_REACTOR = ("A10", "B10", "C10")


def rts_gmlc(*, storage: bool = False) -> pandapowerNet:
    """RTS-GMLC at its peak load, without wind or sun. `rts_gmlc_study` has its year and its outages.

    It has 73 buses in three areas, with lengths, coordinates, emergency ratings, outage rates, costs in US dollars and
    `co2_t_per_mwh`. The data are by DOE/NREL/Alliance, and are described in Barrows and others, "The IEEE Reliability
    Test System: A Proposed 2019 Update". Assumed:

    - Voltages are 0.95 to 1.05 pu, as in the system's MATPOWER file, and 0.9 to 1.1 after an outage.
    - The emergency rating is the long-term one. Each of the three cables trips together with its reactor.
    - Water, wind and sun are free, and may be spilled or curtailed. Rooftop PV may not. The solar-thermal plant gives
      what the sun does, up to its capacity.
    - The DC line is left out. CO₂ is at each unit's rate at full load.

    Args:
        storage: whether it has its battery of 50 MW and 150 MWh. The round trip of 85 % is split evenly.
    """
    buses, branches, units = (_table(name) for name in ("bus", "branch", "gen"))
    machines = units[~units["Unit Type"].isin([*_SGEN_TYPES, "STORAGE"])]
    net = to_net(_matpower_fields(buses, branches, machines), "rts_gmlc", f_hz=60.0)
    net.bus["geo"] = [json.dumps({"coordinates": [x, y], "type": "Point"}) for x, y in buses[["lng", "lat"]].values]
    net.bus[["min_vm_nminus1_pu", "max_vm_nminus1_pu"]] = _EMERGENCY_VM_PU
    net.load["name"] = net.bus.name[net.load.bus].to_numpy()
    net.shunt["name"] = net.bus.name[net.shunt.bus].to_numpy()
    _describe_branches(net, branches)
    _describe_machines(net, machines)
    _add_sgens(net, units[units["Unit Type"].isin(_SGEN_TYPES)])
    if storage:
        _add_battery(net, units[units["Unit Type"] == "STORAGE"].iloc[0])
    return net


def _table(name: str) -> pd.DataFrame:
    with data_path(f"rts_gmlc_{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def _matpower_fields(buses: pd.DataFrame, branches: pd.DataFrame, machines: pd.DataFrame) -> dict[str, Any]:
    buses = buses.assign(type=buses["Bus Type"].map(_BUS_TYPES), **_VM_LIMITS_PU)
    bus_columns = ["Bus ID", "type", "MW Load", "MVAR Load", "MW Shunt G", "MVAR Shunt B", "Area", "V Mag", "V Angle"]
    bus_columns += ["BaseKV", "Area", "vmax", "vmin"]
    gen_columns = ["Bus ID", "MW Inj", "MVAR Inj", "QMax MVAR", "QMin MVAR", "V Setpoint p.u.", "base", "status"]
    gen_columns += ["PMax MW", "PMin MW"]
    branch_columns = ["From Bus", "To Bus", "R", "X", "B", "Cont Rating", "LTE Rating", "STE Rating", "Tr Ratio"]
    branch_columns += ["shift", "status"]
    return {
        "baseMVA": np.array([[100.0]]),
        "bus": buses[bus_columns].to_numpy(float),
        "gen": machines.assign(base=100.0, status=1)[gen_columns].to_numpy(float),
        "branch": branches.assign(shift=0.0, status=1)[branch_columns].to_numpy(float),
        "bus_name": (buses["Bus ID"].astype(str) + " " + buses["Bus Name"]).tolist(),
        "gen_name": machines["GEN UID"].tolist(),
        "gentype": machines["Unit Type"].tolist(),
        "genfuel": machines["Fuel"].tolist(),
        "branch_name": branches["UID"].tolist(),
    }


def _describe_branches(net: pandapowerNet, branches: pd.DataFrame) -> None:
    use_as_emergency_rating(net, "rateB")
    for table in ("line", "trafo"):
        rows = branches.iloc[net[table].matpower_row]
        net[table]["frequency_per_year"] = rows["Perm OutRate"].to_numpy()
        net[table]["duration_h"] = rows["Duration"].to_numpy(float)

    # Branch C35 joins two busbars of one station, and has no length.
    km = _KM_A_MILE * branches["Length"].iloc[net.line.matpower_row].to_numpy()
    net.line["length_km"] = km = np.where(km > 0, km, 1.0)
    for column in ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"):
        net.line[column] /= km


def _describe_machines(net: pandapowerNet, machines: pd.DataFrame) -> None:
    for table in ("gen", "ext_grid"):
        rows = machines.iloc[net[table].matpower_row].set_axis(net[table].index)
        net[table]["forced_outage_rate"] = rows["FOR"]
        net[table]["co2_t_per_mwh"] = 0.0
        for index, unit in rows[rows["Unit Type"].isin(_THERMAL)].iterrows():
            mw, heat = _heat_curve(unit)
            cost = unit["Fuel Price $/MMBTU"] * heat + unit["VOM"] * mw
            slopes = np.diff(cost) / np.diff(mw)
            pp.create_pwl_cost(net, index, table, np.column_stack([mw[:-1], mw[1:], slopes]).tolist(), check=False)
            pp.create_poly_cost(net, index, table, 0.0, cp0_eur=cost[0] - slopes[0] * mw[0], check=False)
            tonnes = _TONNES_A_POUND * unit["Emissions CO2 Lbs/MMBTU"] * heat[-1]
            net[table].at[index, "co2_t_per_mwh"] = tonnes / mw[-1]


def _heat_curve(unit: pd.Series) -> tuple[Array, Array]:
    """Outputs in MW, and the MMBtu an hour that they take. The file's heat rates are in Btu per kWh."""
    points = range(_POINTS_OF_A_HEAT_RATE)
    mw = unit["PMax MW"] * np.array([unit[f"Output_pct_{point}"] for point in points])
    rates = np.array([unit[f"HR_incr_{point}" if point else "HR_avg_0"] for point in points])
    return mw, np.cumsum(rates * np.diff(mw, prepend=0.0)) / 1000


def _add_sgens(net: pandapowerNet, units: pd.DataFrame) -> None:
    can_be_curtailed = (units["Unit Type"] != "RTPV").to_numpy()
    index = pp.create_sgens(
        net,
        units["Bus ID"].to_numpy() - 1,
        p_mw=0.0,
        sn_mva=units["PMax MW"].to_numpy(),
        name=units["GEN UID"].tolist(),
        type=units["Unit Type"].map(_SGEN_TYPES).tolist(),
    )
    net.sgen["controllable"] = can_be_curtailed
    net.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0
    for sgen, running_cost in zip(index, units["VOM"], strict=True):
        if running_cost:
            pp.create_poly_cost(net, sgen, "sgen", running_cost, check=False)


def _add_battery(net: pandapowerNet, unit: pd.Series) -> None:
    one_way = np.sqrt(_BATTERY_ROUND_TRIP)
    pp.create_storage(
        net,
        unit["Bus ID"] - 1,
        p_mw=0.0,
        name=unit["GEN UID"],
        controllable=True,
        min_p_mw=-unit["PMax MW"],
        max_p_mw=unit["PMax MW"],
        min_q_mvar=0.0,
        max_q_mvar=0.0,
        charge_efficiency=one_way,
        discharge_efficiency=one_way,
        **_BATTERY_ENERGY,
    )


def rts_gmlc_year(net: pandapowerNet) -> Scenarios:
    """The 8,784 hours of the day-ahead series, for the loads and units that `net` still has."""
    with data_path("rts_gmlc_year.npz").open("rb") as file, np.load(file) as year:
        available_mw = dict(zip(year["units"].tolist(), year["available_100_kw"] / 10, strict=True))
        area_load_mw = year["area_load_kw"] / 1000
    buses = _table("bus")
    area_scale = area_load_mw / buses.groupby("Area")["MW Load"].sum().to_numpy()[:, None]
    capacity_mw = _table("gen").set_index("GEN UID")["PMax MW"]

    columns: dict[str, Any] = {"time": pd.date_range("2020-01-01", periods=area_scale.shape[1], freq="h")}
    for index, area in zip(net.load.index, net.bus.area[net.load.bus], strict=True):
        if area in (1, 2, 3):
            columns[f"load.{index}.scale"] = area_scale[int(area) - 1]
    for table in ("gen", "sgen"):
        for unit in net[table][net[table].name.isin(available_mw)].itertuples():
            column = "max_p_mw" if unit.controllable else "p_mw"
            columns[f"{table}.{unit.name}.{column}"] = np.minimum(available_mw[unit.name], capacity_mw[unit.name])
    return Scenarios(columns)


def rts_gmlc_outages(net: pandapowerNet) -> list[tuple[Any, ...]]:
    """The branches in service that have an outage rate. A cable takes the reactor with it that compensates it."""
    reactors = net.shunt[net.shunt.in_service & (net.shunt.q_mvar > 0)]
    outages: list[tuple[Any, ...]] = []
    for table in ("line", "trafo"):
        for branch in (
            net[table][net[table].in_service].dropna(subset=["frequency_per_year", "duration_h"]).itertuples()
        ):
            lost: tuple[Any, ...] = (table, branch.Index)
            if branch.name in _CABLES_WITH_A_REACTOR:
                shunts = [("shunt", index) for index in reactors.index[reactors.bus == branch.from_bus]]
                lost = (f"line {branch.name} and its reactor", [lost, *shunts])
            outages.append((*lost, branch.frequency_per_year, branch.duration_h))
    return outages
