"""Makes the limits in UCTE and CGMES files those of the net, and removes the ones that the converters invent.

A study limits a line or a transformer only if it has a `max_loading_percent`, which the converters never set. It takes
the `sn_mva` of an impedance for a limit, where they give a mere base.
"""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.grid.ratings import UNRATED_IMPEDANCE_MVA, WINDINGS, numbers
from pp_facts.kernels.records import Array

# What the UCTE converter enters for a line without a current limit, and a transformer without a rated power.
_INVENTED_KA = 9999.0
_INVENTED_MVA = 1001.0
_P_LIMITS = ["min_p_mw", "max_p_mw"]
# The UCTE converter fills those columns of a table that exist, and drops the rest. "i" is the current limit in A,
# and "b" the susceptance in µS.
_UCTE_COLUMNS = {"impedance": ["i", "b", "vn_kv"], "switch": ["i"], "gen": _P_LIMITS, "sgen": _P_LIMITS}


def add_ucte_columns(empty: pandapowerNet) -> None:
    """Make room in the converter's net for the limits that it would drop."""
    for table, columns in _UCTE_COLUMNS.items():
        for column in columns:
            empty[table][column] = pd.Series(dtype=float)


def set_ucte_limits(net: pandapowerNet) -> None:
    """After `add_ucte_columns` and the conversion."""
    net.line["max_i_ka"] = net.line.max_i_ka.mask(net.line.max_i_ka == _INVENTED_KA)
    _limit_lines(net)

    # The converter gives a transformer's current limit as its derating factor.
    has_current = numbers(net.trafo, "df") > 0
    has_power = numbers(net.trafo, "sn_mva") != _INVENTED_MVA
    net.trafo["df"] = np.where(has_current, numbers(net.trafo, "df"), 1.0)
    net.trafo["max_loading_percent"] = np.where(has_current | has_power, 100.0, np.nan)

    _rate_impedances(net, _mva(numbers(net.impedance, "vn_kv"), numbers(net.impedance, "i")))
    _mend_charging(net.impedance)
    amperes = numbers(net.switch, "i")
    net.switch["in_ka"] = np.where(amperes > 0, amperes / 1000, np.nan)
    for table in ("impedance", "switch"):
        net[table] = net[table].drop(columns=_UCTE_COLUMNS[table])

    # Generation is negative in a file, and writers disagree on which end of its range is the minimum.
    for units in (net.gen, net.sgen):
        for low, high in (_P_LIMITS, ("min_q_mvar", "max_q_mvar")):
            is_crossed = numbers(units, low) > numbers(units, high)
            if is_crossed.any():
                units.loc[is_crossed, [low, high]] = units.loc[is_crossed, [high, low]].to_numpy()


def set_cgmes_limits(net: pandapowerNet) -> None:
    _limit_lines(net)
    for table in WINDINGS:
        _limit_transformers(net, table)
    _rate_impedances(net, np.full(len(net.impedance), np.nan))
    note_import(
        net,
        "impedance",
        net.impedance.index,
        "pandapower's converter reads no limit for a series compensator or an equivalent branch",
        "If it has one, set max_loading_percent to that limit's share of sn_mva",
        assumed="they cannot congest",
    )
    note_import(
        net,
        "",
        [],
        "Of a CGMES model's operational limits, only the permanent currents of lines and transformers are read",
        "Enter min_vm_pu, max_vm_pu and max_loading_percent_nminus1 for its voltage limits and temporary currents",
        severity="note",
    )


def _mend_charging(impedances: pd.DataFrame) -> None:
    """The UCTE converter takes an equivalent line's microsiemens for ohms, which draws thousands of Mvar."""
    mvar = 1e-6 * numbers(impedances, "b", 0.0) * numbers(impedances, "vn_kv") ** 2
    impedances["bf_pu"] = impedances["bt_pu"] = mvar / 2 / numbers(impedances, "sn_mva")


def _mva(kv: Array, amperes: Array) -> Array:
    return np.sqrt(3) * kv * amperes / 1000


def _limit_lines(net: pandapowerNet) -> None:
    net.line["max_loading_percent"] = np.where(numbers(net.line, "max_i_ka") > 0, 100.0, np.nan)


def _limit_transformers(net: pandapowerNet, table: str) -> None:
    """The tightest current limit of any winding. Without one, the rated power is the limit."""
    frame = net[table]
    percents = []
    for side in WINDINGS[table]:
        limit_mva = _mva(numbers(frame, f"vn_{side}_kv"), numbers(frame, f"CurrentLimit.value_{side}"))
        rated_mva = numbers(frame, "sn_mva" if table == "trafo" else f"sn_{side}_mva")
        percents.append(np.where(limit_mva > 0, 100 * limit_mva / rated_mva, np.nan))
    tightest = np.fmin.reduce(percents)
    frame["max_loading_percent"] = np.where(np.isnan(tightest), 100.0, tightest)
    if table == "trafo3w":
        note_import(
            net,
            table,
            frame.index[np.fmax.reduce(percents) > 1.01 * tightest],
            "the windings' current limits are different shares of their rated powers",
            "Raise max_loading_percent if a winding with a higher share is the one that binds",
            assumed="the lowest share for all three",
        )


def _rate_impedances(net: pandapowerNet, limit_mva: Array) -> None:
    """Make each one's limit its base power, and keep its ohms."""
    frame = net.impedance
    sn_mva = np.where(limit_mva > 0, limit_mva, UNRATED_IMPEDANCE_MVA)
    ratio = sn_mva / numbers(frame, "sn_mva")
    for column in frame.filter(regex=r"^[rx](ft|tf)0?_pu$"):
        frame[column] = numbers(frame, column) * ratio
    for column in frame.filter(regex=r"^[gb][ft]0?_pu$"):
        frame[column] = numbers(frame, column) / ratio
    frame["sn_mva"] = sn_mva
