"""The study of each paper, as keywords: `pp_facts.allocate(net, **study)`.

With `as_published=True` it also has the paper's own method, genes and parameters. docs/papers.md lists what departs.
"""

from typing import Any

from pandapower import pandapowerNet

from pp_facts.grid.commitment import RELAXED
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.economics import Economics
from pp_facts.networks.markets import cai10_periods, eladl14_outages, eladl14_scenarios
from pp_facts.networks.rts import rts_gmlc_outages, rts_gmlc_year
from pp_facts.operation.contingencies import PREVENTIVE, Contingencies
from pp_facts.search import EP, GA, HEA, PSO, MinCut
from pp_facts.studies.objectives import Transfer
from pp_facts.studies.scenarios import Scenarios

_FIVE_YEARS = Economics(method="straight_line", lifetime_years=5, interest_rate=0.0)  # the papers do not discount


def cai10_study(*, as_published: bool = False) -> dict[str, Any]:
    """For `cai10`: four periods, five devices of four kinds, prices spread over five years.

    `as_published`: by the GA, with the ratings as genes, and with the paper's models of the devices.
    """
    study = {"scenarios": cai10_periods(), "max_devices": 5, "economics": _FIVE_YEARS, "flow_limit": "apparent"}
    if not as_published:
        return study
    sending_ends = range(9)
    devices = [
        Candidates("tcsc"),
        Candidates("tcpst", model="booster"),
        Candidates("upfc", max_q_shunt_mvar=0.0),
        Candidates("svc", sending_ends, model="constant_q"),
    ]
    method = GA(population=20, generations=200, crossover_rate=0.95, elitism=False)
    return study | {"objective": "cost", "devices": devices, "method": method, "evaluator": "rating"}


def nguyen14_study(*, as_published: bool = False) -> dict[str, Any]:
    """For `nguyen14`: the welfare with one free, capacitive TCSC, sited by the minimum cut.

    `as_published`: an OPF for each branch that the cut leaves.
    """
    return {
        "objective": "welfare",
        "devices": Candidates("tcsc", min_compensation=0.0),
        "max_devices": 1,
        "economics": None,
        "method": MinCut("exhaustive") if as_published else "mincut",
        "flow_limit": "apparent",
    }


def balamurugan14_study(*, as_published: bool = False) -> dict[str, Any]:
    """For `balamurugan14`: UPFCs of up to 0.15 pu on five lines by EP, those under 0.1 pu removed.

    `as_published`: the dispatch and the settings are genes too, and the run goes through all its generations.
    """
    study = {
        "devices": Candidates("upfc", sites=[0, 1, 2, 5, 6], max_vm_series_pu=0.15),
        "max_devices": 5,
        "economics": _FIVE_YEARS,
        "method": EP(upfc_threshold_pu=0.1),
        "flow_limit": "apparent",
    }
    if not as_published:
        return study
    return study | {"objective": "cost", "method": EP(upfc_threshold_pu=0.1, stall=None), "evaluator": "pf"}


def eladl14_study(net: pandapowerNet, *, as_published: bool = False) -> dict[str, Any]:
    """For `eladl14`: 90 scenarios × (normal + ten outages), and five TCSCs, SVCs or decoupled UPFCs.

    The loading margin of 5 % is an assumption. Late years must shed load in normal operation too.
    `as_published`: by the paper's swarm, with the ratings as genes.
    """
    remedies = Contingencies(eladl14_outages(net), duration_h=24.0)
    return _as_in_eladl(as_published) | {
        "objective": "welfare",
        "max_devices": 5,
        "scenarios": eladl14_scenarios(),
        "contingencies": remedies,
        "loading_margin": 0.05,
    }


def eladl118_study(*, as_published: bool = False) -> dict[str, Any]:
    """For `eladl118`: up to 25 devices, in normal operation at full load, over three wind levels and ten years.

    `as_published`: by the paper's swarm, with the ratings as genes.
    """
    scenarios = Scenarios.levels(load=[1.0], wind=[1.0, 0.75, 0.5]).with_growth(0.05, 10)
    return _as_in_eladl(as_published) | {"objective": "cost", "max_devices": 25, "scenarios": scenarios}


def _as_in_eladl(as_published: bool) -> dict[str, Any]:
    """What both of its cases have in common."""
    study = {
        "devices": [
            "tcsc",
            Candidates("svc", min_q_mvar=-30.0, max_q_mvar=30.0),
            Candidates("upfc", model="decoupled"),
        ],
        "economics": Economics(lifetime_years=15, interest_rate=0.04, rating="operating"),
        "shedding_price": Contingencies.shedding_price,
        "flow_limit": "apparent",
    }
    swarm = PSO(population=40, generations=100, c1=1.0, c2=1.0, max_inertia=0.9, min_inertia=0.4)
    return study | {"method": swarm, "evaluator": "rating"} if as_published else study


def jirapong_study(
    net: pandapowerNet, source_zone: int, sink_zone: int, *, as_published: bool = False
) -> dict[str, Any]:
    """For the `jirapong` cases: TTC minus losses, with one free device of each kind in the thesis's ranges.

    `as_published`: by HEA with the parameters of its Table 4.1, and with the dispatch, the generators' voltages, the
    sink's loads and the settings as genes.

    The transfer is from `source_zone` to `sink_zone`.
    """
    ranges: tuple[dict[str, Any], ...] = (
        {"min_compensation": 0.0, "max_compensation": 0.6},
        {"min_shift_degree": -45.0, "max_shift_degree": 45.0, "model": "booster"},
        {"max_q_shunt_mvar": 0.0},
        {"min_q_mvar": -10.0, "max_q_mvar": 10.0, "model": "constant_q"},
    )
    study = {
        "objective": Transfer.between_zones(net, source_zone, sink_zone, minus_losses=True),
        "devices": [
            Candidates(kind, max_count=1, **columns) for kind, columns in zip(PAPER_KINDS, ranges, strict=True)
        ],
        "max_devices": 4,
        "economics": None,
        "flow_limit": "apparent",
    }
    if not as_published:
        return study
    method = HEA(population=40, generations=600, rounds=60) if len(net.bus) >= 118 else HEA()
    return study | {"method": method, "evaluator": "pf"}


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
