"""Prices in US dollars of 2021. docs/prices.md has them as a table, with their sources in full.

MISO's figures are from its "Transmission Cost Estimation Guide for MTEP21", read second-hand. Every figure that a
`source` does not name is an assumption.
"""

import math

from pp_facts.elements.prices import ByVoltage, PriceCurve

CURRENCY = "US$"
PRICE_YEAR = 2021
# FERC's Order 1920 asks for benefits over 20 years, and ENTSO-E's guideline discounts at 4 %.
HORIZON_YEARS = 20
INTEREST_RATE = 0.04
# Per MWh: an assumption, about the cost of a gas plant.
LOSS_PRICE = 40.0

_KM_A_MILE = 1.609344
_STATCOM_PER_KVAR = 200.0
_SVC_PER_KVAR = 101.043
# 15,000 € an MVA at extra high voltage, in the German network development plan of 2023, read second-hand.
_TRANSFORMER_PER_KVA = 18.0
_SHIFTER_DEGREES = 30.0
# A symmetric shifter has two transformers, each of which carries this share of its throughput.
_WINDING_SHARE = 2 * math.sin(math.radians(_SHIFTER_DEGREES) / 2)
# From the guide for MTEP24. At lower voltages it is taken to fall in proportion.
_BAY_AT_345_KV = 3.4e6
_RECONDUCTORING_A_MILE = {138: 340_000, 161: 350_000, 345: 540_000}
_CIRCUIT_A_KM_AT_138_KV = 1_150_000
# In the papers' curves, for a small device.
_TCSC_OVER_SVC = 153.75 / 127.38
_EQUIPMENT_SHARE_OF_AN_SSSC = 0.47


def _source(of_price: str) -> str:
    return f"{of_price}; the other terms are assumptions"


def _electronics(per_kvar: float, fixed: float, losses: float, smallest: float, step: float, source: str) -> PriceCurve:
    terms = {"upkeep": 0.02, "lifetime_years": 25, "losses": losses, "smallest": smallest, "step": step}
    return PriceCurve(round(per_kvar, 3), fixed=fixed, source=_source(source), **terms)


def _bank(per_kvar: float, losses: float, smallest: float) -> PriceCurve:
    terms = {"upkeep": 0.01, "lifetime_years": 30, "losses": losses, "smallest": smallest, "step": 5}
    return PriceCurve(per_kvar, fixed=1e6, source=_source("MISO's price"), **terms)


def _line(per_km: dict[float, float], fixed: float, source: str, per_bay: ByVoltage = 0.0) -> PriceCurve:
    source += "; upkeep and life by PyPSA's technology-data; the fixed part is an assumption"
    rounded = {vn_kv: round(price, -3) for vn_kv, price in per_km.items()}
    return PriceCurve(fixed=fixed, per_km=rounded, per_bay=per_bay, upkeep=0.015, lifetime_years=40, source=source)


RECENT_PRICES = {
    "statcom": _electronics(_STATCOM_PER_KVAR, fixed=3e6, losses=0.01, smallest=20, step=10, source="MISO's price"),
    "svc": _electronics(_SVC_PER_KVAR, fixed=3e6, losses=0.007, smallest=30, step=10, source="MISO's price"),
    "tcsc": _electronics(
        _SVC_PER_KVAR * _TCSC_OVER_SVC,
        fixed=4e6,
        losses=0.003,
        smallest=20,
        step=5,
        source="assumed: MISO's SVC, times the papers' ratio of the two",
    ),
    "sssc": _electronics(
        _STATCOM_PER_KVAR / _EQUIPMENT_SHARE_OF_AN_SSSC,
        fixed=2e6,
        losses=0.01,
        smallest=10,
        step=10,
        source="assumed: MISO's STATCOM as 47 % of a project, in Central Hudson's modules of 10 Mvar",
    ),
    "upfc": _electronics(
        2 * _STATCOM_PER_KVAR,
        fixed=6e6,
        losses=0.02,
        smallest=30,
        step=10,
        source="assumed: two of MISO's STATCOMs, back to back",
    ),
    "tcpst": PriceCurve(
        round(2 * _WINDING_SHARE * _TRANSFORMER_PER_KVA, 2),
        at_degree=_SHIFTER_DEGREES,
        fixed=6e6,
        upkeep=0.015,
        losses=0.002,
        lifetime_years=40,
        smallest=100,
        step=50,
        source=_source(
            "assumed: two transformers for its windings, at the German plan's price, and about two of MISO's bays"
        ),
    ),
    "capacitor": _bank(10.506, losses=0.0005, smallest=5),
    "reactor": _bank(14.262, losses=0.002, smallest=10),
    "reconductor": _line(
        {vn_kv: price / _KM_A_MILE for vn_kv, price in _RECONDUCTORING_A_MILE.items()},
        fixed=1e6,
        source="MISO's prices",
    ),
    "circuit": _line(
        {kv: _CIRCUIT_A_KM_AT_138_KV * own / _RECONDUCTORING_A_MILE[138] for kv, own in _RECONDUCTORING_A_MILE.items()},
        fixed=3e6,
        source="MISO's price at 138 kV, assumed to grow with the voltage as reconductoring does; MISO's bay at 345 kV",
        per_bay={vn_kv: round(_BAY_AT_345_KV * vn_kv / 345, -4) for vn_kv in (20, 345)},
    ),
}

_STATIC_COMPENSATOR = {"min_q_mvar": -300.0, "max_q_mvar": 300.0}
# About the largest that are sold. All are assumptions. A TCSC keeps the papers' range, which resonance sets.
RECENT_RANGES = {
    "tcpst": {"min_shift_degree": -_SHIFTER_DEGREES, "max_shift_degree": _SHIFTER_DEGREES},
    "svc": _STATIC_COMPENSATOR,
    "statcom": _STATIC_COMPENSATOR,
    "sssc": {"max_vm_series_pu": 0.2},
    "upfc": {"max_vm_series_pu": 0.2, "max_q_shunt_mvar": 200.0},
    "capacitor": {"min_q_mvar": -300.0},
    "reactor": {"max_q_mvar": 300.0},
}
