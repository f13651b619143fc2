"""Every kind of device, declared once: its columns, the controls that it consists of, its price and its wording."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pp_facts.elements import control_models as models
from pp_facts.elements.control_models import ControlModel, model_of
from pp_facts.elements.prices import PriceCurve
from pp_facts.elements.recent_prices import RECENT_PRICES
from pp_facts.errors import InputError, listed
from pp_facts.released import also_named

FORMAT_VERSION = 2
REGULATED_BUS = "regulated_bus"
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Part:
    """One controlled quantity of a device, by the names of its columns.

    Without `low` the range is symmetric. `angle` is a second setting, in degrees. `holds` names the
    set-points that the part can regulate to, and `shapes` the columns that say how.
    `label` replaces the model's name for the setting.
    """

    model: ControlModel
    setting: str
    high: str
    low: str | None = None
    angle: str | None = None
    holds: tuple[str, ...] = ()
    label: str = ""
    shapes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.model, ControlModel):  # the kernels' code for one
            object.__setattr__(self, "model", model_of(self.model))

    @property
    def series(self) -> bool:
        return self.model.is_series

    def range(self, row: Row) -> tuple[float, float]:
        """The bounds of the setting, in the column's unit."""
        if self.model.is_disc:
            return 0.0, row[self.high]
        high = row[self.high]
        return (row[self.low] if self.low else -high), high

    def per_unit(self, sn_mva: float) -> float:
        """What one unit of the column is to the kernels."""
        if self.model.in_degrees:
            return math.pi / 180
        return 1.0 if self.series else 1 / sn_mva


@also_named(stock_table="pandapower_table")
@dataclass(frozen=True)
class Kind:
    """`numbers` maps each numeric column to its default; a set-point's is NaN, for "does not regulate".

    `variants` maps the values of the column `model` to their parts; the first is the default. A kind with
    a `pandapower_table` has no table of its own: it is a fixed plant, written there by `Plan.apply`, an
    sgen with its `sgen_type`. One of the table "line" has no parts: it changes the line that it stands on.
    `positive` lists further columns that must not be negative, and `since_version_2` those that the first format
    of the tables lacks.

    `price` is the default; docs/prices.md gives the source of each, or marks it as an assumption. `title` is the
    name as people write it, by default in capitals, and `description` says in the report what the device does.
    """

    name: str
    numbers: dict[str, float]
    variants: dict[str, tuple[Part, ...]]
    pandapower_table: str | None = None
    positive: tuple[str, ...] = ()
    price: PriceCurve = field(default_factory=PriceCurve)
    title: str = ""
    description: str = ""
    rating_unit: str = "Mvar"
    sgen_type: str = ""
    since_version_2: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", self.title or self.name.upper())

    @property
    def is_plant(self) -> bool:
        """Whether it runs at its size, which nothing controls."""
        return self.pandapower_table is not None

    @property
    def is_line(self) -> bool:
        return self.pandapower_table == "line"

    @property
    def table(self) -> str:
        return f"facts_{self.name}"

    @property
    def series(self) -> bool:
        return self.is_line or next(iter(self.variants.values()))[0].series

    @property
    def defaults(self) -> dict[str, Any]:
        """All columns that have a default."""
        model = {"model": next(iter(self.variants))} if len(self.variants) > 1 else {}
        return {"name": None, **self.numbers, **model, "controllable": True, "in_service": True}

    @property
    def columns(self) -> dict[str, str]:
        """The table's columns and their types."""
        site = {"et": "object", "element": "int64", "side": "object"} if self.series else {"bus": "int64"}
        types = {bool: "bool", float: "float64"}
        rest = {name: types.get(type(value), "object") for name, value in self.defaults.items()}
        anchors = ["anchor", "regulated_anchor"] if REGULATED_BUS in self.numbers else ["anchor"]
        return {"name": "object", **site, **rest, **dict.fromkeys(anchors, "object"), "format_version": "int64"}

    @property
    def range_columns(self) -> set[str]:
        """Of all its variants."""
        return {name for parts in self.variants.values() for part in parts for name in (part.low, part.high) if name}

    def format_version(self, row: Row) -> int:
        """The oldest that holds the row, so that it still opens in the releases that can read it."""
        return 1 if all(math.isnan(row[column]) for column in self.since_version_2) else 2

    def parts(self, row: Row) -> tuple[Part, ...]:
        return self.variants[row.get("model") or next(iter(self.variants))]


_NONE = math.nan
_HOLDS_P = ("set_p_mw",)
_HOLDS_P_AND_Q = ("set_p_mw", "set_q_mvar")
_COMPENSATION = {"compensation": 0.0, "min_compensation": -0.2, "max_compensation": 0.7}
_REACTOR = Part(models.COMPENSATION, "compensation", "max_compensation", "min_compensation", holds=_HOLDS_P)
_DROOP_AND_BUS = ("slope_pu_per_mvar", REGULATED_BUS)
_SHUNT = {"q_mvar": 0.0, "min_q_mvar": -100.0, "max_q_mvar": 100.0, "set_vm_pu": _NONE}
_SHUNT |= dict.fromkeys(_DROOP_AND_BUS, _NONE)
_CONVERTER_PRICE = PriceCurve(188.22, -0.2691, 0.0003)


def _shifter(model: ControlModel) -> tuple[Part, ...]:
    return (Part(model, "shift_degree", "max_shift_degree", "min_shift_degree", holds=_HOLDS_P),)


def _shunt(model: ControlModel) -> tuple[Part, ...]:
    return (Part(model, "q_mvar", "max_q_mvar", "min_q_mvar", holds=("set_vm_pu",), shapes=_DROOP_AND_BUS),)


def _series_voltage(model: ControlModel, angle: str, holds: tuple[str, ...]) -> Part:
    return Part(model, "vm_series_pu", "max_vm_series_pu", angle=angle, holds=holds)


def _upfc_shunt(model: ControlModel) -> Part:
    return Part(model, "q_shunt_mvar", "max_q_shunt_mvar", holds=("set_vm_pu",), label="shunt")


def _plant(name: str, title: str, sgen_type: str, smallest_mw: float, plant_factor: float, price: PriceCurve) -> Kind:
    """Sizes, plant factors and prices: Jirapong's reprint on multi-type distributed generation, Table 1."""
    numbers = {"p_mw": 0.0, "min_p_mw": 0.0, "max_p_mw": 8.0, "step": 0.1, "smallest": smallest_mw}
    return Kind(
        name,
        numbers={**numbers, "plant_factor": plant_factor},
        variants={"": (Part(models.ACTIVE_POWER, "p_mw", "max_p_mw", "min_p_mw"),)},
        pandapower_table="sgen",
        positive=("step", "smallest", "plant_factor"),
        price=price,
        title=title,
        rating_unit="MW",
        sgen_type=sgen_type,
    )


def _per_km_only(name: str) -> PriceCurve:
    """The papers price no lines."""
    return PriceCurve(per_km=RECENT_PRICES[name].per_km, source="of 2021, as in Economics.recent()")


_DECLARED = (
    Kind(
        "tcsc",
        numbers={**_COMPENSATION, "set_p_mw": _NONE},
        variants={"": (_REACTOR,)},
        price=PriceCurve(153.75, -0.7130, 0.0015),
        description="a controllable series capacitor, which draws flow onto its branch or off it",
    ),
    Kind(
        "tcpst",
        numbers={"shift_degree": 0.0, "min_shift_degree": -5.0, "max_shift_degree": 5.0, "set_p_mw": _NONE},
        variants={"ideal": _shifter(models.SHIFT), "booster": _shifter(models.BOOSTER)},
        price=PriceCurve(15.0, fixed=500_000.0),
        description="a phase shifter, which steers active power",
        rating_unit="MVA",
    ),
    Kind(
        "upfc",
        numbers={
            "vm_series_pu": 0.0,
            "va_series_degree": 0.0,
            "q_shunt_mvar": 0.0,
            "max_vm_series_pu": 0.1,
            "max_q_shunt_mvar": 30.0,
            "set_p_mw": _NONE,
            "set_q_mvar": _NONE,
            "set_vm_pu": _NONE,
            **_COMPENSATION,
        },
        variants={
            "coupled": (
                _series_voltage(models.SERIES_VOLTAGE, "va_series_degree", _HOLDS_P_AND_Q),
                _upfc_shunt(models.REACTIVE_POWER),
            ),
            "decoupled": (_REACTOR, _upfc_shunt(models.SUSCEPTANCE)),
        },
        price=_CONVERTER_PRICE,
        description="a unified power flow controller, which steers active and reactive power",
        since_version_2=("set_vm_pu",),
    ),
    Kind(
        "svc",
        numbers=_SHUNT,
        variants={"susceptance": _shunt(models.SUSCEPTANCE), "constant_q": _shunt(models.REACTIVE_POWER)},
        price=PriceCurve(127.38, -0.3051, 0.0003),
        description="a static var compensator, which supports the voltage",
        since_version_2=_DROOP_AND_BUS,
    ),
    Kind(
        "statcom",
        numbers=_SHUNT,
        variants={"": _shunt(models.REACTIVE_CURRENT)},
        price=_CONVERTER_PRICE,
        description="a converter that supports the voltage",
        since_version_2=_DROOP_AND_BUS,
    ),
    Kind(
        "sssc",
        numbers={"vm_series_pu": 0.0, "max_vm_series_pu": 0.1, "set_p_mw": _NONE, "init_current_degree": _NONE},
        variants={"": (_series_voltage(models.QUADRATURE_VOLTAGE, "init_current_degree", _HOLDS_P),)},
        price=_CONVERTER_PRICE,
        description="a series converter, which steers the flow on its branch",
    ),
    Kind(
        "capacitor",
        numbers={"q_mvar": 0.0, "min_q_mvar": -30.0, "max_q_mvar": 0.0, "step": 0.0, "smallest": 0.0},
        variants={"": (Part(models.SUSCEPTANCE, "q_mvar", "max_q_mvar", "min_q_mvar"),)},
        pandapower_table="shunt",
        positive=("step", "smallest"),
        price=PriceCurve(8.0, fixed=20_000.0),
        title="capacitor",
        description="a bank of capacitors that is always on",
    ),
    _plant("pv", "PV", "PV", smallest_mw=0.1, plant_factor=0.25, price=PriceCurve(yearly_per_mva=618_000.0)),
    _plant(
        "wind",
        "wind",
        "WP",
        smallest_mw=0.2,
        plant_factor=0.20,
        price=PriceCurve(yearly_per_mva=206_000.0, per_mwh=10.9),
    ),
    Kind(
        "reactor",
        numbers={"q_mvar": 0.0, "min_q_mvar": 0.0, "max_q_mvar": 100.0, "step": 0.0, "smallest": 0.0},
        variants={"": (Part(models.SUSCEPTANCE, "q_mvar", "max_q_mvar", "min_q_mvar"),)},
        pandapower_table="shunt",
        positive=("step", "smallest"),
        price=PriceCurve(11.0, fixed=20_000.0),
        title="reactor",
        description="a shunt reactor that is always on",
    ),
    Kind(
        "reconductor",
        numbers={"rating_factor": 1.5},
        variants={"": ()},
        pandapower_table="line",
        positive=("rating_factor",),
        price=_per_km_only("reconductor"),
        title="reconductoring",
        description="new conductors on the same towers, with a higher rating",
        rating_unit="MVA more",
    ),
    Kind(
        "circuit",
        numbers={},
        variants={"": ()},
        pandapower_table="line",
        price=_per_km_only("circuit"),
        title="circuit",
        description="one more circuit like those of the line",
        rating_unit="MVA more",
    ),
)
KINDS = {kind.name: kind for kind in _DECLARED}
CONVENTIONAL_KINDS = ("reconductor", "circuit", "capacitor", "reactor")


def table_kinds() -> list[Kind]:
    """The kinds that have a table of their own."""
    return [kind for kind in KINDS.values() if not kind.is_plant]


def kind_named(name: object) -> Kind:
    if not isinstance(name, str) or name.lower() not in KINDS:
        raise InputError(f"There is no device kind {name!r}. Choose from {listed(KINDS, 20)}.")
    return KINDS[name.lower()]


def row_faults(kind: Kind, row: Row) -> list[str]:
    """What is wrong with a row's numbers, each fault with its remedy."""
    if (row.get("model") or next(iter(kind.variants))) not in kind.variants:
        return [f"model must be one of {listed(map(repr, kind.variants))}, not {row['model']!r}"]
    faults = [
        f"{column} must be a finite number, not {row[column]!r}"
        for column, default in kind.numbers.items()
        if not _is_number(row[column])
        or math.isinf(row[column])
        or (math.isnan(row[column]) and not math.isnan(default))
    ]
    if faults:
        return faults
    faults += [f"{column} must not be negative" for column in kind.positive if row[column] < 0]
    used = set()
    for part in kind.parts(row):
        used |= {part.setting, part.high, part.low, part.angle, *part.holds, *part.shapes}
        low, high = part.range(row)
        if low > high:
            faults.append(f"{part.high} must be at least {part.low or 0}")
        elif not low - 1e-9 <= row[part.setting] <= high + 1e-9:
            faults.append(
                f"{part.setting} = {row[part.setting]:g} lies outside {low:g} to {high:g}: "
                f"change it or widen {part.high}"
            )
        if part.model.scales_reactance and high >= 1:
            faults.append(f"{part.high} must be below 1, where the branch resonates (0.7 means 70 %)")
        if part.model.in_degrees and max(high, -low) >= 90:
            faults.append("the shift's range must lie within ±90°")
        if part.angle and high >= 1:
            faults.append(f"{part.high} must be below 1")
        if len({math.isnan(row[column]) for column in part.holds}) > 1:
            faults.append(f"give both of {listed(part.holds)}, or neither")
        idle = [column for column in part.shapes if not math.isnan(row[column])]
        if idle and math.isnan(row[part.holds[0]]):
            faults.append(f"{listed(idle)} needs a {part.holds[0]}: give one, or clear that")
    if row.get("slope_pu_per_mvar", 0) < 0:
        faults.append("slope_pu_per_mvar must not be negative: the voltage rises with the power absorbed")
    if row.get(REGULATED_BUS, 0) % 1 > 0:
        faults.append(f"{REGULATED_BUS} must be an index of net.bus")
    if row.get("rating_factor", 2) <= 1:
        faults.append("rating_factor must be above 1")
    if row.get("set_vm_pu", 1) <= 0:
        faults.append("set_vm_pu must be positive")
    for column, default in kind.numbers.items():
        changed = row[column] != default and not math.isnan(row[column])
        if changed and column not in used and column not in kind.positive:
            faults.append(f"{column} has no meaning with model={row['model']!r}: leave it at its default")
    return faults


def _is_number(value: Any) -> bool:
    return isinstance(value, Real)
