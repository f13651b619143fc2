"""Each paper's figures beside ours: the tables of docs/papers.md. Name some on the command line to run only those."""

import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from pandapower import pandapowerNet

import pp_facts as pf
from pp_facts.investment.candidates import PAPER_KINDS

from .common import APPARENT, table

Rows = Iterator[tuple[Any, ...]]
ONE_FREE = {"max_devices": 1, "economics": None, **APPARENT}
FOUR = [pf.Candidates(kind, max_count=1) for kind in PAPER_KINDS]
zones = pf.Transfer.between_zones
ELADL_DEVICES = (
    *(("TCSC", "line 7-9"), ("TCSC", "line 13-14"), ("SVC", "bus 9"), ("SVC", "bus 14")),
    *(("UPFC", "line 6-11, series"), ("UPFC", "line 6-11, shunt")),
)
# By outage, in Mvar. The first row is the paper's Table 1.
ELADL_TABLE_2 = {
    "none": (0.6287, 0.29, 15.92, 25.68, 2.87, 24.7951),
    "1-2": (0.1645, 0.1792, 28.34, 5.45, 2.90, 28.02),
    "2-3": (0.923, 0.6666, 29.12, 27.88, 2.67, 28.88),
    "2-5": (0.0079, 0.2436, 0.0, 2.01, 1.2086, 0.0),
    "4-5": (0.0067, 0.0085, 27.40, 28.19, 2.7589, 28.95),
    "4-7": (0.0715, 0.2185, 22.61, 18.50, 0.0352, 26.05),
    "4-9": (0.0367, 0.0874, 27.09, 28.70, 1.5549, 29.15),
    "5-6": (0.0, 0.0024, 1.80, 0.0, 2.6817, 11.02),
    "10-11": (0.073, 0.2436, 24.87, 28.05, 2.2817, 29.05),
    "12-13": (0.0001, 0.2436, 29.16, 24.95, 2.7653, 28.95),
    "13-14": (0.0131, 0.0147, 24.01, 21.88, 0.8151, 28.67),
}
# By the number of devices and the method: the best, mean and worst TTC in MW, its deviation, and minutes a run.
JIRAPONG_RUNS = {
    0: {
        "EP": (125.663, 124.205, 121.891, 1.48, 0.71),
        "TS": (125.781, 125.339, 124.796, 0.31, 0.62),
        "TSSA": (125.781, 125.339, 124.796, 0.31, 0.62),
        "IEP": (125.716, 125.349, 124.840, 0.32, 0.77),
        "HEA": (125.930, 125.351, 124.923, 0.31, 0.75),
    },
    4: {
        "EP": (136.040, 129.790, 121.937, 5.46, 3.11),
        "TS": (157.389, 142.263, 125.554, 12.68, 2.58),
        "TSSA": (157.389, 142.263, 125.554, 12.68, 2.58),
        "IEP": (165.545, 142.758, 130.716, 10.55, 4.26),
        "HEA": (191.379, 170.497, 156.352, 9.83, 4.17),
    },
}


def built(plan: pf.Plan) -> str:
    return ", ".join(plan.devices.kind.str.upper() + " " + plan.devices.site) or "none"


def cai() -> Rows:
    net, study = pf.networks.cai10(), pf.networks.cai10_study()
    congested = pf.evaluate(net, scenarios=study["scenarios"], **APPARENT).branch_prices(1).name
    yield "congested in period 2", "2-5, 4-5, 5-8, 7-8", ", ".join(sorted(congested.str.removeprefix("line ")))
    one = pf.allocate(net, devices="tcsc", scenarios=study["scenarios"].subset([1]), **ONE_FREE)
    yield "one free TCSC, period 2", "4-7 at 35 %", f"{built(one)} at {100 * one.devices.compensation[0]:.0f} %"
    priced = pf.allocate(net, **study | {"devices": "tcsc", "max_devices": 1})
    yield "one priced TCSC", "TCSC 4-7", f"{built(priced)}; gains {priced.gain:,.0f} $/h"


def cai_ga() -> Rows:
    """Many plans tie here, so their devices are not named."""
    net = pf.networks.cai10()
    best = pf.allocate(net, **pf.networks.cai10_study())
    plans = [pf.allocate(net, **pf.networks.cai10_study(as_published=True), seed=seed) for seed in range(10)]
    yield '"auto"', *3 * [f"{best.gain:,.0f}"], ""
    for name, gains in (
        ("the GA's best genome", np.array([plan.base_objective - plan.search_objective for plan in plans])),
        ("its plan, sized by an OPF", np.array([plan.gain for plan in plans])),
    ):
        figures = (f"{gain:,.0f}" for gain in (gains.max(), np.median(gains), gains.min()))
        yield name, *figures, f"{(gains >= 0.95 * best.gain).sum()} of 10"


def nguyen() -> Rows:
    free = pf.evaluate(pf.networks.nguyen14(line_limits=False), "welfare", **APPARENT)
    surplus = ", ".join(f"{value:.1f}" for value in free.triangle_surplus)
    yield "no limits: three surpluses and their sum, $/h", "581.6, 1540.9, 90.43, 2212.9", surplus
    yield "no limits: benefit less cost, $/h", "", f"{free.objective:.2f}"
    net = pf.networks.nguyen14()
    plan = pf.allocate(net, **pf.networks.nguyen14_study(as_published=True))
    yield "with limits: losses, MW", "14.99", f"{plan.before.losses_mw:.3f}"
    yield "with limits: benefit less cost, $/h", "", f"{plan.base_objective:.2f}"
    cut = pf.minimum_cut(net, "welfare", **APPARENT).branches.name.str.removeprefix("line ")
    yield "minimum cut", "6-11, 6-12, 6-13", ", ".join(cut)
    yield "TCSC by the cut, $/h", "6-12", f"{built(plan)}, {plan.objective:.2f}"
    best = pf.allocate(net, "welfare", devices=[pf.Candidates("tcsc", et=et) for et in ("line", "trafo")], **ONE_FREE)
    yield "TCSC on any branch, $/h", "", f"{built(best)}, {best.objective:.2f}"


def balamurugan() -> Rows:
    net, study = pf.networks.balamurugan14(), pf.networks.balamurugan14_study(as_published=True)
    plans = pf.allocate(net, **study), pf.allocate(net, **study | {"method": "auto", "evaluator": "opf"})
    yield "cost without devices, $/h", "5030.2", *(f"{plan.base_objective:.1f}" for plan in plans)
    yield "cost of the best genome, $/h", "5029.0", f"{plans[0].search_objective:.1f}", ""
    yield "cost with the plan, $/h", "5029.0", *(f"{plan.objective:.1f}" for plan in plans)
    yield "UPFCs kept", 3, *(len(plan.devices) for plan in plans)


@cache
def eladl14_plan(as_published: bool) -> pf.Plan:
    net = pf.networks.eladl14()
    return pf.allocate(net, **pf.networks.eladl14_study(net, as_published=as_published))


def eladl() -> Rows:
    plans = eladl14_plan(True), eladl14_plan(False)
    yield "devices", "TCSC 7-9, TCSC 13-14, SVC 9, SVC 14, UPFC 6-11", *map(built, plans)
    names = ("welfare without devices", "welfare with them", "their charge", "net benefit")
    names += ("like for like: welfare without devices", "like for like: net benefit")
    papers = (28.40, 43.36, 1.99, 12.97, 28.40, 12.97)
    for name, paper, *ours in zip(names, papers, *map(yearly_figures, plans), strict=True):
        yield f"{name}, M$ a year", f"{paper:.2f}", *(f"{money / 1e6:.2f}" for money in ours)


def yearly_figures(plan: pf.Plan) -> tuple[float, ...]:
    case = plan.business_case
    before, after = (charge_for_shedding(result, plan.study.shedding_price) for result in (plan.before, plan.after))
    like_for_like = before - case.cost_without, case.net_benefit - before + after
    return -case.cost_without, -case.cost_with, case.yearly_charge, case.net_benefit, *like_for_like


def eladl_table_2() -> Rows:
    """The most that each outage requires of the paper's own five devices, at the sizes that suit this net."""
    net = pf.networks.eladl14()
    study = pf.networks.eladl14_study(net)
    line = dict(zip(net.line.name, net.line.index, strict=True))
    theirs = [
        pf.Candidates("tcsc", [line["7-9"], line["13-14"]]),
        pf.Candidates("svc", [8, 13], min_q_mvar=-30.0, max_q_mvar=30.0),
        pf.Candidates("upfc", [line["6-11"]], side="to", model="decoupled"),
    ]
    plan = pf.allocate(net, **study | {"devices": theirs})
    outage = plan.after.states.outage_name.fillna("none")
    required = plan.device_use.groupby(outage, sort=False).max()
    columns = [f"{kind} at {site}" for kind, site in ELADL_DEVICES]
    for name, ours in required.reindex(columns=columns).iterrows():
        papers = ELADL_TABLE_2[name.split()[-1]]
        yield (
            name,
            *(f"{own:.2f} ({paper:.2f})".replace("nan", "none") for own, paper in zip(ours, papers, strict=True)),
        )


def eladl118() -> Rows:
    net = pf.networks.eladl118()
    plans = [pf.allocate(net, **pf.networks.eladl118_study(as_published=published)) for published in (True, False)]
    counts = (" + ".join(str((plan.devices.kind == kind).sum()) for kind in ("tcsc", "svc", "upfc")) for plan in plans)
    yield "TCSCs + SVCs + UPFCs", "10 + 10 + 10", *counts
    cases = [plan.business_case for plan in plans]
    yield "saving, M$ a year", "10.27", *(f"{(case.cost_without - case.cost_with) / 1e6:.2f}" for case in cases)
    yield "their charge, M$ a year", "", *(f"{case.yearly_charge / 1e6:.2f}" for case in cases)


def charge_for_shedding(result: pf.Evaluation, price: float) -> float:
    """A year's, in normal states. The paper has none: its net sheds only after outages."""
    states = result.states
    normal = states[states.outage.isna()]
    return price * 8760 * (normal.shed_mw @ normal.hours) / states.hours.sum()


def ttc(net: pandapowerNet, transfer: pf.Transfer, outages: Any = None) -> float:
    return pf.evaluate(net, transfer, contingencies=outages, **APPARENT).objective


def with_four(net: pandapowerNet, transfer: pf.Transfer, outages: Any = None) -> float:
    return pf.allocate(net, transfer, devices=FOUR, max_devices=4, contingencies=outages, **APPARENT).objective


def lines(net: pandapowerNet, *names: str) -> list[tuple[str, int]]:
    return [("line", int(net.line.index[net.line.name == name][0])) for name in names]


def largest_generator(net: pandapowerNet, zone: int) -> tuple[str, int]:
    return "gen", int(net.gen.max_p_mw[(net.bus.zone[net.gen.bus] == zone).to_numpy()].idxmax())


def jirapong() -> Rows:
    net = pf.networks.jirapong30()
    for name, transfer, without, with_devices in (
        ("area 1 to 2", zones(net, 1, 2, minus_losses=True), 125.93, 191.379),
        ("bus 1 to 21", pf.Transfer(0, 20, minus_losses=True), 40.449, 154.061),
        ("area 1 to 3", zones(net, 1, 3, minus_losses=True), 79.61, 111.92),
    ):
        yield 30, f"TTC, {name}", without, ttc(net, transfer)
        yield 30, f"TTC, {name}, four devices", with_devices, with_four(net, transfer)
    for name, transfer, paper in (
        ("bus 1 to 10", pf.Transfer(0, 9), 17.48),
        ("bus 2 to 12", pf.Transfer(1, 11), 43.61),
        ("area 1 to 2", zones(net, 1, 2), 60.71),
        ("area 2 to 3", zones(net, 2, 3), 79.87),
        ("area 3 to 1", zones(net, 3, 1), 87.02),
    ):
        yield 30, f"TTC by continuation, {name}", paper, pf.continuation(net, transfer, **APPARENT).ttc_mw

    net = pf.networks.jirapong24()
    transfer, atc = zones(net, 1, 2), zones(net, 1, 2, goal="atc", trm_samples=0, cbm_mw=60)
    ties = lines(net, "21-22", "17-22", "19-20a", "11-14")
    outages = [largest_generator(net, 1), largest_generator(net, 2), *ties]
    yield 24, "TTC, area 1 to 2", 715.33, ttc(net, transfer)
    yield 24, "TTC, four devices", 906.03, with_four(net, transfer)
    yield 24, "TTC, tie-line outages", 626.18, ttc(net, transfer, ties)
    yield 24, "ATC, all outages, the paper's CBM", 566.18, ttc(net, atc, outages)
    yield 24, "ATC, all outages, four devices", 754.69, with_four(net, atc, outages)

    net = pf.networks.jirapong118()
    transfer, critical = zones(net, 6, 3), lines(net, "42-49a")
    yield 118, "TTC, area 6 to 3", 710.57, ttc(net, transfer)
    yield 118, "TTC, four devices", 725.17, with_four(net, transfer)
    yield 118, "TTC, 42-49 out", 461.03, ttc(net, transfer, critical)
    yield 118, "TTC, 42-49 out, four devices", 520.76, with_four(net, transfer, critical)
    yield 118, "TTC, 44-45 out", 666.56, ttc(net, transfer, lines(net, "44-45"))
    yield 118, "TTC, 38-65 out", 487.13, ttc(net, transfer, lines(net, "38-65"))


def jirapong_transfers() -> Rows:
    for buses, name, paper, ours in jirapong():
        yield buses, name, f"{paper:.2f}", f"{ours:.2f}".replace("nan", "infeasible")


def jirapong6() -> Rows:
    net = pf.networks.jirapong6()
    for name, source, sink, papers in (
        ("bus 1 to 4", 0, 3, (1019.64, 693.36, 693.36, 693.36)),
        ("bus 1 to 5", 0, 4, (1237.20, 624.55, 624.55, 624.55)),
        ("bus 1 to 6", 0, 5, (1271.32, 612.79, 612.79, 612.79)),
        ("buses 1-3 to 4-6", [0, 1, 2], [3, 4, 5], (2307.55, 1507.53, 2007.53, 2013.17)),
    ):
        transfer = pf.Transfer(source, sink, max_angle_degree=None)
        by_genes = partial(pf.allocate, net, transfer, max_devices=0, evaluator="pf", **APPARENT)
        ours = (
            pf.linear_atc(net, transfer, generator_limits=False).ttc_mw,
            pf.continuation(net, transfer, **APPARENT).ttc_mw,
            *(by_genes(method=method).search_objective for method in ("ep", "hea")),
        )
        pairs = (f"{own:.0f} ({paper:.0f})" for own, paper in zip(ours, papers, strict=True))
        yield name, *pairs, f"{ttc(net, transfer):.0f}"


def jirapong_methods(devices: int) -> Rows:
    net = pf.networks.jirapong30()
    study = pf.networks.jirapong_study(net, 1, 2, as_published=True) | {"max_devices": devices}
    del study["method"]
    papers = JIRAPONG_RUNS[devices]
    results = pf.compare(net, {name: name for name in papers}, 20, max_evaluations=None, **study)
    for name, row in results.iterrows():
        *figures, minutes = papers[name]
        pairs = (
            f"{own:.2f} ({paper:.2f})"
            for own, paper in zip(row[["best", "mean", "worst", "std"]], figures, strict=True)
        )
        yield (
            name,
            *pairs,
            f"{row.seconds:.1f} ({60 * minutes:.0f})",
            f"{row['rank']:.2f}",
            f"{row.p:.3f}".replace("nan", ""),
        )
    best = pf.allocate(net, **study | {"evaluator": "opf"})
    yield '"auto"', *3 * [f"{best.objective:.2f}"], "", f"{best.seconds:.1f}", "", ""


BESIDE = ["quantity", "paper", "ours"]
BOTH_WAYS = ["quantity", "paper", "as published", '"auto"']
METHODS = ["method", "best, MW", "mean, MW", "worst, MW", "deviation", "seconds", "rank", "p"]
TABLES: dict[str, tuple[list[str], Callable[[], Rows]]] = {
    "cai": (BESIDE, cai),
    "cai_ga": (["gain with five slots, $/h", "best", "median", "worst", 'seeds at 95 % of "auto"'], cai_ga),
    "nguyen": (BESIDE, nguyen),
    "balamurugan": (BOTH_WAYS, balamurugan),
    "eladl": (BOTH_WAYS, eladl),
    "eladl_table_2": (["outage", *(f"{kind} {site}" for kind, site in ELADL_DEVICES)], eladl_table_2),
    "eladl118": (BOTH_WAYS, eladl118),
    "jirapong": (["buses", "quantity", "paper, MW", "ours, MW"], jirapong_transfers),
    "jirapong6": (["transfer", "linear", "continuation", "EP", "HEA", "OPF"], jirapong6),
    "jirapong_methods": (METHODS, partial(jirapong_methods, 0)),
    "jirapong_methods_with_devices": (METHODS, partial(jirapong_methods, 4)),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        header, rows = TABLES[name]
        table(name, header, rows())
