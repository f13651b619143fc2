"""The physical models of the quantities that devices control, each declared once.

A control has the settings u0 and u1, per unit and in radians. A series control acts on one end of a branch, and a
shunt control on a node. The kernels know a model by its `code`, and the rest of the package by its properties.

The equations here serve pandapower's side and the analysis. `kernels/devices.py` has them again, with derivatives,
and the two are kept apart so that a replay is a real check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import NDArray

# The equations take single numbers or whole arrays.
Value = Any


class Wording(NamedTuple):
    """How a setting is shown: its name, and the factor from its column's unit to `unit`."""

    name: str
    unit: str
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class ControlModel:
    """One of `voltage_ratio`, `series_admittance`, `shunt_power` and `steps_of` gives the physics.

    Attributes
    ----------
    voltage_ratio : of (u0, u1, vm): the voltage that the branch sees, over that of the device's bus.
    series_admittance : of (z, u0): what takes the place of the branch's 1/z.
    shunt_power : of (u0, vm): the power drawn from the bus.
    steps_of : "branch" or "node": it moves in whole steps, and a table holds those admittances at each. It changes
        the site itself, which is so left free for a device.
    is_converter : it takes its active power from the bus, and makes its own reactive power.
    is_constant : at fixed settings it is a fixed admittance, whatever the voltages.
    is_disc : u0 + j·u1 moves in a disc. Other models have u0 in an interval.
    follows_current : u1 is no setting, but the angle of the branch's current.
    scales_reactance : u0 is a share of the branch's reactance, so the flow follows u0 / (1 − u0).
    current_exponent, rated_by_size : the rating is the largest |u0|, or else 1, times this power of the current.
    """

    name: str
    wording: Wording
    voltage_ratio: Callable[[Value, Value, Value], Value] | None = None
    series_admittance: Callable[[Value, Value], Value] | None = None
    shunt_power: Callable[[Value, Value], Value] | None = None
    steps_of: str | None = None
    in_degrees: bool = False
    is_converter: bool = False
    is_constant: bool = False
    is_disc: bool = False
    follows_current: bool = False
    scales_reactance: bool = False
    generates: bool = False
    current_exponent: int = 0
    rated_by_size: bool = True

    @property
    def code(self) -> int:
        return MODELS.index(self)

    @property
    def is_series(self) -> bool:
        return self.voltage_ratio is not None or self.series_admittance is not None

    @property
    def is_shunt(self) -> bool:
        return self.shunt_power is not None

    @property
    def on_branch(self) -> bool:
        """Whether its site is a branch, and not a node."""
        return self.is_series or self.steps_of == "branch"

    def ratio(self, u0: Value, u1: Value, vm: Value) -> Value:
        """`voltage_ratio`, which is 1 for a model without one."""
        return 1.0 if self.voltage_ratio is None else self.voltage_ratio(u0, u1, vm)

    def drawn(self, u0: Value, vm: Value) -> Value:
        """`shunt_power`, which is 0 for a model without one."""
        return 0j if self.shunt_power is None else self.shunt_power(u0, vm)

    def __reduce__(self) -> tuple[Callable[[int], "ControlModel"], tuple[int]]:
        """Pickled by its code, since the equations are lambdas."""
        return model_of, (self.code,)


_SHIFT = Wording("shift", " degrees")
_SERIES_VOLTAGE = Wording("series voltage", " pu")
_REACTIVE_POWER = Wording("reactive power", " Mvar")

COMPENSATION = ControlModel(
    "compensation",
    Wording("compensation", " %", factor=100),
    series_admittance=lambda z, u0: 1 / (z - 1j * z.imag * u0),
    is_constant=True,
    scales_reactance=True,
    current_exponent=2,
)
# pandapower's own TCSC, which is a branch of its own.
ADMITTANCE = ControlModel(
    "admittance",
    Wording("admittance", " pu"),
    series_admittance=lambda z, u0: -1j * u0,
    is_constant=True,
    current_exponent=1,
)
# A phase shifter's rating is its throughput, whatever its angle.
SHIFT = ControlModel(
    "shift",
    _SHIFT,
    voltage_ratio=lambda u0, u1, vm: np.exp(-1j * u0),
    in_degrees=True,
    is_constant=True,
    current_exponent=1,
    rated_by_size=False,
)
BOOSTER = ControlModel(
    "booster",
    _SHIFT,
    voltage_ratio=lambda u0, u1, vm: 1 - 1j * np.tan(u0),
    in_degrees=True,
    is_constant=True,
    current_exponent=1,
    rated_by_size=False,
)
SERIES_VOLTAGE = ControlModel(
    "series voltage",
    _SERIES_VOLTAGE,
    voltage_ratio=lambda u0, u1, vm: 1 + (u0 + 1j * u1) / vm,
    is_converter=True,
    is_disc=True,
    current_exponent=1,
)
QUADRATURE_VOLTAGE = ControlModel(
    "quadrature voltage",
    _SERIES_VOLTAGE,
    voltage_ratio=lambda u0, u1, vm: 1 + 1j * u0 * np.exp(1j * u1) / vm,
    is_converter=True,
    follows_current=True,
    current_exponent=1,
)
SUSCEPTANCE = ControlModel("susceptance", _REACTIVE_POWER, shunt_power=lambda u0, vm: 1j * u0 * vm**2, is_constant=True)
REACTIVE_CURRENT = ControlModel("reactive current", _REACTIVE_POWER, shunt_power=lambda u0, vm: 1j * u0 * vm)
REACTIVE_POWER = ControlModel("reactive power", _REACTIVE_POWER, shunt_power=lambda u0, vm: 1j * u0)
ACTIVE_POWER = ControlModel(
    "active power", Wording("output", " MW"), shunt_power=lambda u0, vm: 0j - u0, generates=True
)
TAP = ControlModel("tap", Wording("tap position", ""), steps_of="branch")
SHUNT_STEP = ControlModel("shunt step", Wording("step", ""), steps_of="node")
# A converter as `to_native` freezes it.
FIXED_RATIO = ControlModel("fixed ratio", Wording("", ""), voltage_ratio=lambda u0, u1, vm: u0 + 1j * u1)
# The setting that a control takes after an outage. It does nothing in the intact grid.
REACTION = ControlModel("reaction", Wording("", ""), shunt_power=lambda u0, vm: 0j * u0)
DISC_REACTION = ControlModel("reaction in a disc", Wording("", ""), shunt_power=lambda u0, vm: 0j * u0, is_disc=True)
# Fills a place in an array of controls.
UNUSED = ControlModel("unused", Wording("", ""))

# A model's code is its place here. Nothing depends on the order.
MODELS = (
    COMPENSATION,
    ADMITTANCE,
    SHIFT,
    BOOSTER,
    SERIES_VOLTAGE,
    QUADRATURE_VOLTAGE,
    SUSCEPTANCE,
    REACTIVE_CURRENT,
    REACTIVE_POWER,
    ACTIVE_POWER,
    TAP,
    SHUNT_STEP,
    FIXED_RATIO,
    REACTION,
    DISC_REACTION,
    UNUSED,
)


def model_of(code: SupportsIndex) -> ControlModel:
    return MODELS[code]


def by_code(value: Callable[[ControlModel], object]) -> NDArray[Any]:
    """A table to index with codes, such as `IS_SERIES[controls["model"]]`."""
    return np.array([value(model) for model in MODELS])


IS_SERIES = by_code(lambda model: model.is_series)
IS_SHUNT = by_code(lambda model: model.is_shunt)
ON_BRANCH = by_code(lambda model: model.on_branch)
IS_STEPPED = by_code(lambda model: model.steps_of is not None)
HAS_U1 = by_code(lambda model: model.is_disc or model.follows_current)
IS_CONVERTER = by_code(lambda model: model.is_converter)
IS_CONSTANT = by_code(lambda model: model.is_constant)
IS_DISC = by_code(lambda model: model.is_disc)
FOLLOWS_CURRENT = by_code(lambda model: model.follows_current)
SCALES_REACTANCE = by_code(lambda model: model.scales_reactance)
CHANGES_ADMITTANCE = by_code(lambda model: model.series_admittance is not None)
GENERATES = by_code(lambda model: model.generates)
