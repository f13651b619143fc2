"""Every kind of device, declared once: its columns, and the controls that it consists of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pp_facts.errors import InputError, listed
from pp_facts.kernels import records as models

FORMAT_VERSION = 1
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}
Row = Mapping[str, Any]


@dataclass(frozen=True)
class Part:
    """One controlled quantity of a device, by the names of its columns.

    Without `low` the range is symmetric. `angle` is a second setting, in degrees. `holds` names the
    set-points that the part can regulate to.
    """

    model: int
    setting: str
    high: str
    low: str | None = None
    angle: str | None = None
    holds: tuple[str, ...] = ()

    @property
    def series(self) -> bool:
        return self.model < models.SUSCEPTANCE

    def range(self, row: Row) -> tuple[float, float]:
        """The bounds of the setting, in the column's unit."""
        if self.model == models.SERIES_VOLTAGE:
            return 0.0, row[self.high]
        return (row[self.low] if self.low else -row[self.high]), row[self.high]

    def per_unit(self, sn_mva: float) -> float:
        """What one unit of the column is to the kernels."""
        if self.model in (models.SHIFT, models.BOOSTER):
            return math.pi / 180
        return 1.0 if self.series else 1 / sn_mva


@dataclass(frozen=True)
class Kind:
    """`numbers` maps each numeric column to its default; a set-point's is NaN, for "does not regulate".

    `variants` maps the values of the column `model` to their parts; the first is the default. A kind with
    a `pandapower_table` has no table of its own: it is a fixed plant, written there by `Plan.apply`.
    """

    name: str
    numbers: dict[str, float]
    variants: dict[str, tuple[Part, ...]]
    pandapower_table: str | None = None
    positive: tuple[str, ...] = field(default=())

    @property
    def table(self) -> str:
        return f"facts_{self.name}"

    @property
    def series(self) -> bool:
        return next(iter(self.variants.values()))[0].series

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
        return {"name": "object", **site, **rest, "anchor": "object", "format_version": "int64"}

    def parts(self, row: Row) -> tuple[Part, ...]:
        return self.variants[row.get("model") or next(iter(self.variants))]


_NONE = math.nan
_P, _PQ, _V = ("set_p_mw",), ("set_p_mw", "set_q_mvar"), ("set_vm_pu",)
_COMPENSATION = {"compensation": 0.0, "min_compensation": -0.2, "max_compensation": 0.7}
_REACTOR = Part(models.COMPENSATION, "compensation", "max_compensation", "min_compensation", holds=_P)
_SHUNT = {"q_mvar": 0.0, "min_q_mvar": -100.0, "max_q_mvar": 100.0, "set_vm_pu": _NONE}


def _shifter(model: int) -> tuple[Part, ...]:
    return (Part(model, "shift_degree", "max_shift_degree", "min_shift_degree", holds=_P),)


def _shunt(model: int) -> tuple[Part, ...]:
    return (Part(model, "q_mvar", "max_q_mvar", "min_q_mvar", holds=_V),)


def _plant(name: str, smallest_mw: float, plant_factor: float) -> Kind:
    """Sizes and plant factors: Jirapong's reprint on multi-type distributed generation, Table 1."""
    numbers = {"p_mw": 0.0, "min_p_mw": 0.0, "max_p_mw": 8.0, "step": 0.1, "smallest": smallest_mw}
    parts = (Part(models.ACTIVE_POWER, "p_mw", "max_p_mw", "min_p_mw"),)
    return Kind(
        name, {**numbers, "plant_factor": plant_factor}, {"": parts}, "sgen", ("step", "smallest", "plant_factor")
    )


KINDS = {
    kind.name: kind
    for kind in (
        Kind("tcsc", {**_COMPENSATION, "set_p_mw": _NONE}, {"": (_REACTOR,)}),
        Kind(
            "tcpst",
            {"shift_degree": 0.0, "min_shift_degree": -5.0, "max_shift_degree": 5.0, "set_p_mw": _NONE},
            {"ideal": _shifter(models.SHIFT), "booster": _shifter(models.BOOSTER)},
        ),
        Kind(
            "upfc",
            {"vm_series_pu": 0.0, "va_series_degree": 0.0, "q_shunt_mvar": 0.0}
            | {"max_vm_series_pu": 0.1, "max_q_shunt_mvar": 30.0, "set_p_mw": _NONE, "set_q_mvar": _NONE}
            | _COMPENSATION,
            {
                "coupled": (
                    Part(models.SERIES_VOLTAGE, "vm_series_pu", "max_vm_series_pu", None, "va_series_degree", _PQ),
                    Part(models.REACTIVE_POWER, "q_shunt_mvar", "max_q_shunt_mvar"),
                ),
                "decoupled": (_REACTOR, Part(models.SUSCEPTANCE, "q_shunt_mvar", "max_q_shunt_mvar")),
            },
        ),
        Kind("svc", _SHUNT, {"susceptance": _shunt(models.SUSCEPTANCE), "constant_q": _shunt(models.REACTIVE_POWER)}),
        Kind("statcom", _SHUNT, {"": _shunt(models.REACTIVE_CURRENT)}),
        Kind(
            "sssc",
            {"vm_series_pu": 0.0, "max_vm_series_pu": 0.1, "set_p_mw": _NONE, "init_current_degree": _NONE},
            {
                "": (
                    Part(
                        models.QUADRATURE_VOLTAGE, "vm_series_pu", "max_vm_series_pu", None, "init_current_degree", _P
                    ),
                )
            },
        ),
        Kind(
            "capacitor",
            {"q_mvar": 0.0, "min_q_mvar": -30.0, "max_q_mvar": 0.0, "step": 0.0, "smallest": 0.0},
            {"": (Part(models.SUSCEPTANCE, "q_mvar", "max_q_mvar", "min_q_mvar"),)},
            "shunt",
            ("step", "smallest"),
        ),
        _plant("pv", 0.1, 0.25),
        _plant("wind", 0.2, 0.20),
    )
}
TABLE_KINDS = tuple(kind for kind in KINDS.values() if kind.pandapower_table is None)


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
        used |= {part.setting, part.high, part.low, part.angle, *part.holds}
        low, high = part.range(row)
        if low > high:
            faults.append(f"{part.high} must be at least {part.low or 0}")
        elif not low - 1e-9 <= row[part.setting] <= high + 1e-9:
            faults.append(
                f"{part.setting} = {row[part.setting]:g} lies outside {low:g} to {high:g}: "
                f"change it or widen {part.high}"
            )
        if part.model == models.COMPENSATION and high >= 1:
            faults.append(f"{part.high} must be below 1, where the branch resonates (0.7 means 70 %)")
        if part.model in (models.SHIFT, models.BOOSTER) and max(high, -low) >= 90:
            faults.append("the shift's range must lie within ±90°")
        if part.angle and high >= 1:
            faults.append(f"{part.high} must be below 1")
        if len({math.isnan(row[column]) for column in part.holds}) > 1:
            faults.append(f"give both of {listed(part.holds)}, or neither")
    if row.get("set_vm_pu", 1) <= 0:
        faults.append("set_vm_pu must be positive")
    for column, default in kind.numbers.items():
        changed = row[column] != default and not math.isnan(row[column])
        if changed and column not in used and column not in kind.positive:
            faults.append(f"{column} has no meaning with model={row['model']!r}: leave it at its default")
    return faults


def _is_number(value: Any) -> bool:
    return isinstance(value, Real)
