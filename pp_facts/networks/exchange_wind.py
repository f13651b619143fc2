"""Marks the wind farms of UCTE and CGMES files, where pandapower's converters leave them unmarked."""

from typing import Any

import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

# The letter that ends a UCTE node's line.
_UCTE_WIND = "W"


def mark_ucte_wind(net: pandapowerNet) -> None:
    for table in ("gen", "sgen"):
        _mark(net[table], net[table]["type"] == _UCTE_WIND)


class CgmesWind:
    """The converter shows the parsed model to a `CIMRepair`. This one changes nothing, and notes what is wind."""

    def __init__(self) -> None:
        self._sources: list[str] = []
        self._induction_machines = pd.DataFrame()

    @property
    def converter_options(self) -> dict[str, Any]:
        return {"repair_cim": self, "repair_cim_class": CgmesWind}

    def deserialize(self, given: "CgmesWind", **_: Any) -> "CgmesWind":
        return given

    def repair(self, model: dict[str, dict[str, pd.DataFrame]], **_: Any) -> None:
        equipment = model["eq"]
        types = pd.concat([equipment["EnergySchedulingType"], model["eq_bd"]["EnergySchedulingType"]])
        of_wind = types.rdfId[types["name"].astype(str).str.contains("wind", case=False)]
        sources = equipment["EnergySource"]
        self._sources = sources.rdfId[sources.EnergySchedulingType.isin(of_wind)].tolist()

        machines = equipment["AsynchronousMachine"]
        turbines = machines.rdfId[machines.GeneratingUnit.isin(equipment["WindGeneratingUnit"].rdfId)]
        powers = model["ssh"]["AsynchronousMachine"]
        self._induction_machines = powers[powers.rdfId.isin(turbines)].set_index("rdfId")

    def mark(self, net: pandapowerNet) -> None:
        """The converter knows no "WindOnshore" among the energy sources, and makes a motor of an induction machine."""
        for table in ("sgen", "ext_grid") if self._sources else ():
            _mark(net[table], net[table].origin_id.isin(self._sources))
        if self._induction_machines.empty:
            return
        motors = net.motor[net.motor.origin_id.isin(self._induction_machines.index)]
        for motor in motors.itertuples():
            drawn = self._induction_machines.loc[motor.origin_id]
            labels = {"name": motor.name, "type": "WP", "origin_id": motor.origin_id}
            pp.create_sgen(net, motor.bus, -drawn.p, -drawn.q, in_service=motor.in_service, **labels)
        net.motor = net.motor.drop(motors.index)


def _mark(units: pd.DataFrame, is_wind: pd.Series) -> None:
    if is_wind.any():
        units["fuel"] = ["wind" if own else None for own in is_wind]
