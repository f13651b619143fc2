"""Test systems from the literature, and readers for other tools' networks.

Each case is a function that returns a fresh net. A bus's name is its number in the paper, and its
index is that number minus one. `CASES` lists the functions by name.
"""

from collections.abc import Callable

from pandapower import pandapowerNet

from pp_facts.networks.markets import (
    balamurugan14,
    cai10,
    cai10_periods,
    eladl14,
    eladl14_outages,
    eladl14_scenarios,
    eladl118,
    nguyen14,
)
from pp_facts.networks.matpower import from_matpower
from pp_facts.networks.psse import from_psse, to_psse
from pp_facts.networks.pypsa import from_pypsa
from pp_facts.networks.rts import rts_gmlc
from pp_facts.networks.standard import case30_ieee, jirapong6, jirapong24, jirapong30, jirapong118
from pp_facts.networks.studies import (
    balamurugan14_study,
    cai10_study,
    eladl14_study,
    eladl118_study,
    jirapong_study,
    nguyen14_study,
    rts_gmlc_study,
)

CASES: dict[str, Callable[[], pandapowerNet]] = {
    "case30_ieee": case30_ieee,
    "cai10": cai10,
    "nguyen14": nguyen14,
    "balamurugan14": balamurugan14,
    "eladl14": eladl14,
    "eladl118": eladl118,
    "jirapong6": jirapong6,
    "jirapong24": jirapong24,
    "jirapong30": jirapong30,
    "jirapong118": jirapong118,
    "rts_gmlc": rts_gmlc,
}

__all__ = [
    "CASES",
    "balamurugan14",
    "balamurugan14_study",
    "cai10",
    "cai10_periods",
    "cai10_study",
    "case30_ieee",
    "eladl14",
    "eladl14_outages",
    "eladl14_scenarios",
    "eladl14_study",
    "eladl118",
    "eladl118_study",
    "from_matpower",
    "from_psse",
    "from_pypsa",
    "jirapong6",
    "jirapong24",
    "jirapong30",
    "jirapong118",
    "jirapong_study",
    "nguyen14",
    "nguyen14_study",
    "rts_gmlc",
    "rts_gmlc_study",
    "to_psse",
]
