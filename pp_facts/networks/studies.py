"""The study of each paper, as keywords: `pp_facts.allocate(net, **study)`."""

from typing import Any

from pandapower import pandapowerNet

from pp_facts.grid.commitment import RELAXED
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.economics import Economics
from pp_facts.networks.markets import cai10_periods, eladl14_outages, eladl14_scenarios
from pp_facts.networks.rts import rts_gmlc_outages, rts_gmlc_year
from pp_facts.operation.contingencies import PREVENTIVE, Contingencies
from pp_facts.search import EP
from pp_facts.studies.objectives import Transfer

_FIVE_YEARS = Economics(method="straight_line", lifetime_years=5, interest_rate=0.0)  # the papers do not discount


def cai10_study() -> dict[str, Any]:
    """For `cai10`: four periods, five devices of four kinds, prices spread over five years."""
    return {"scenarios": cai10_periods(), "max_devices": 5, "economics": _FIVE_YEARS, "flow_limit": "apparent"}


def nguyen14_study() -> dict[str, Any]:
    """For `nguyen14`: the welfare with one free, capacitive TCSC, sited by the minimum cut."""
    devices = Candidates("tcsc", min_compensation=0.0)
    return {
        "objective": "welfare",
        "devices": devices,
        "max_devices": 1,
        "economics": None,
        "method": "mincut",
        "flow_limit": "apparent",
    }


def balamurugan14_study() -> dict[str, Any]:
    """For `balamurugan14`: UPFCs of up to 0.15 pu on five lines by EP, those under 0.1 pu removed."""
    devices = Candidates("upfc", sites=[0, 1, 2, 5, 6], max_vm_series_pu=0.15)
    return {
        "devices": devices,
        "max_devices": 5,
        "economics": _FIVE_YEARS,
        "method": EP(upfc_threshold_pu=0.1),
        "flow_limit": "apparent",
    }


def eladl14_study(net: pandapowerNet) -> dict[str, Any]:
    """For `eladl14`: 90 scenarios × (normal + ten outages), and five TCSCs, SVCs or decoupled UPFCs.

    The loading margin of 5 % is an assumption. Late years must shed load in normal operation too.
    """
    remedies = Contingencies(eladl14_outages(net), duration_h=24.0)
    return {
        "objective": "welfare",
        "devices": [
            "tcsc",
            Candidates("svc", min_q_mvar=-30.0, max_q_mvar=30.0),
            Candidates("upfc", model="decoupled"),
        ],
        "max_devices": 5,
        "economics": Economics(lifetime_years=15, interest_rate=0.04, rating="operating"),
        "scenarios": eladl14_scenarios(),
        "contingencies": remedies,
        "shedding_price": remedies.shedding_price,
        "loading_margin": 0.05,
        "flow_limit": "apparent",
    }


def jirapong_study(net: pandapowerNet, source_zone: int, sink_zone: int) -> dict[str, Any]:
    """For the `jirapong` cases: TTC minus losses, with one free device of each kind in the thesis's ranges."""
    ranges: tuple[dict[str, Any], ...] = (
        {"min_compensation": 0.0, "max_compensation": 0.6},
        {"min_shift_degree": -45.0, "max_shift_degree": 45.0, "model": "booster"},
        {"max_q_shunt_mvar": 0.0},
        {"min_q_mvar": -10.0, "max_q_mvar": 10.0, "model": "constant_q"},
    )
    return {
        "objective": Transfer.between_zones(net, source_zone, sink_zone, minus_losses=True),
        "devices": [
            Candidates(kind, max_count=1, **columns) for kind, columns in zip(PAPER_KINDS, ranges, strict=True)
        ],
        "max_devices": 4,
        "economics": None,
        "flow_limit": "apparent",
    }


def rts_gmlc_study(net: pandapowerNet) -> dict[str, Any]:
    """For `rts_gmlc`: its 8,784 hours with relaxed commitment, secured against each branch's outage, at
    recent prices.

    That takes minutes. With `contingencies=None` in its place, the year takes seconds.
    """
    return {
        "scenarios": rts_gmlc_year(net),
        "contingencies": Contingencies(rts_gmlc_outages(net), security=PREVENTIVE),
        "commitment": RELAXED,
        "economics": Economics.recent(),
    }
