"""PyPSA's attributes, each with its default, by what becomes of them. A default's type is the attribute's type."""

import re
from math import inf, nan

Default = str | bool | float

_LIFE: dict[str, Default] = {"active": True, "build_year": 0.0, "lifetime": inf}
_ENDS: dict[str, Default] = {"bus0": "", "bus1": "", "carrier": ""}
_PLACE: dict[str, Default] = {"bus": "", "carrier": "", "sign": 1.0, "p_set": nan, "q_set": 0.0}
_DISPATCH: dict[str, Default] = {
    "p_min_pu": 0.0,
    "p_max_pu": 1.0,
    "p_set": nan,
    "marginal_cost": 0.0,
    "marginal_cost_quadratic": 0.0,
}
# The attribute that holds a component's size.
NOMINAL = {
    "generators": "p_nom",
    "storage_units": "p_nom",
    "links": "p_nom",
    "processes": "p_nom",
    "stores": "e_nom",
    "lines": "s_nom",
    "transformers": "s_nom",
}


def _zeros(names: str) -> dict[str, Default]:
    return dict.fromkeys(names.split(), 0.0)


def _sized(nominal: str) -> dict[str, Default]:
    return _zeros(f"{nominal} {nominal}_min {nominal}_opt") | {f"{nominal}_extendable": False} | _LIFE


_BRANCH: dict[str, Default] = {"type": "", "s_max_pu": 1.0, "num_parallel": 1.0, "v_ang_max": inf}
_BRANCH |= _ENDS | _sized("s_nom") | _zeros("r x g b")
_UNIT = _DISPATCH | _sized("p_nom")

CONVERTED: dict[str, dict[str, Default]] = {
    "buses": _zeros("x y v_mag_pu_min") | {"v_nom": 1.0, "carrier": "AC", "v_mag_pu_set": 1.0, "v_mag_pu_max": inf},
    "carriers": _zeros("co2_emissions"),
    "lines": _BRANCH | _zeros("length"),
    "transformers": _BRANCH | _zeros("tap_side tap_position phase_shift") | {"model": "t", "tap_ratio": 1.0},
    "line_types": _zeros("r_per_length x_per_length c_per_length") | {"f_nom": 50.0, "mounting": "ol"},
    "transformer_types": _zeros("s_nom vsc vscr pfe i0 phase_shift tap_side tap_neutral tap_min tap_max tap_step"),
    "shunt_impedances": _zeros("g b") | {"bus": "", "sign": -1.0, "active": True},
    "loads": _PLACE | {"sign": -1.0, "p_set": 0.0, "active": True},
    "generators": _PLACE | _UNIT | {"control": "PQ", "efficiency": 1.0, "committable": False},
    "storage_units": _PLACE
    | _UNIT
    | _zeros("state_of_charge_initial inflow standing_loss")
    | {"cyclic_state_of_charge": False}
    | {"p_min_pu": -1.0, "max_hours": 1.0, "efficiency_store": 1.0, "efficiency_dispatch": 1.0},
    "stores": _PLACE
    | _sized("e_nom")
    | _zeros("e_min_pu e_initial standing_loss")
    | {"e_max_pu": 1.0, "e_cyclic": False},
    "links": _ENDS | _UNIT | {"efficiency": 1.0, "committable": False},
    "processes": _ENDS | _sized("p_nom"),
    "global_constraints": {},
}

_COMMITMENT = _zeros("start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time") | {
    **dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), nan),
    "maintainable": False,
}
_STORED_ENERGY = _zeros("marginal_cost_storage")
# These change PyPSA's dispatch and not ours, so each one that is off its default is named to the user.
NOT_MODELLED: dict[str, dict[str, Default]] = {
    "generators": _COMMITMENT | {"e_sum_min": -inf, "e_sum_max": inf},
    "links": _COMMITMENT | _zeros("delay"),
    "storage_units": _STORED_ENERGY
    | _zeros("spill_cost marginal_cost_quadratic")
    | dict.fromkeys(("state_of_charge_set", "p_dispatch_set", "p_store_set"), nan),
    "stores": _STORED_ENERGY | _zeros("marginal_cost marginal_cost_quadratic") | {"e_set": nan},
    "lines": {"v_ang_min": -inf},
    "transformers": _zeros("phase_shift_min phase_shift_max") | {"v_ang_min": -inf},
}

# Labels, results, the data of expansion, and details of what is named as not modelled.
_WITHOUT_EFFECT = re.compile(
    r"type|unit|location|control|generator|sub_network|color|nice_name|references|cross_section|[ifv]_nom(_[01])?"
    r"|.*_(pu|pu_eff|opt|piecewise|before|per_period)|mu(_.*)?|[pq]\d*|e|v_ang|marginal_price|status|start_up|shut_down"
    r"|p_dispatch|p_store|state_of_charge|spill|loss|n_mod|maintenance.*|ramp_limit_.*|p_init|.*cyclic.*|delay\d+"
    r"|[pse]_nom_(max|mod|set)|(capital|overnight|fom)_cost|discount_rate|terrain_factor|max_.*growth|weight|length"
)
_STORED_DISPATCH = {
    "generators": "p",
    "storage_units": "p",
    "stores": "p",
    "links": r"p\d+",
    "processes": r"p\d+",
    "buses": "marginal_price",
}


def default_of(table: str, attribute: str) -> Default | None:
    """None for an attribute that is not read. A link has any number of ports."""
    if table in ("links", "processes") and re.fullmatch(r"bus\d+", attribute):
        return ""
    if table == "links" and re.fullmatch(r"efficiency\d+", attribute):
        return 1.0
    return CONVERTED[table].get(attribute, NOT_MODELLED.get(table, {}).get(attribute))


def is_result(table: str, attribute: str) -> bool:
    """Whether it is one of the results that the conversion uses."""
    return table in _STORED_DISPATCH and bool(re.fullmatch(_STORED_DISPATCH[table], attribute))


def is_read_as_series(table: str, attribute: str) -> bool:
    return isinstance(default_of(table, attribute), float) or is_result(table, attribute)


def is_custom(table: str, attribute: str) -> bool:
    """Whether it is no attribute of PyPSA's: a user's own, or a misspelt one."""
    is_read = default_of(table, attribute) is not None
    return not (is_read or table in ("global_constraints", "processes") or _WITHOUT_EFFECT.fullmatch(attribute))
