"""Each paper's figures beside ours."""

from collections.abc import Iterator
from typing import Any

from pandapower import pandapowerNet

import pp_facts as pf
from pp_facts.investment.candidates import PAPER_KINDS

from .common import APPARENT, table

Rows = Iterator[tuple[Any, ...]]
ONE_FREE = {"max_devices": 1, "economics": None, **APPARENT}
FOUR = [pf.Candidates(kind, max_count=1) for kind in PAPER_KINDS]
zones = pf.Transfer.between_zones


def built(plan: pf.Plan) -> str:
    return ", ".join(plan.devices.kind.str.upper() + " " + plan.devices.site) or "none"


def cai() -> Rows:
    net, study = pf.networks.cai10(), pf.networks.cai10_study()
    congested = pf.evaluate(net, scenarios=study["scenarios"], **APPARENT).branch_prices(1).name
    yield "congested in period 2", "2-5, 4-5, 5-8, 7-8", ", ".join(sorted(congested.str.removeprefix("line ")))
    one = pf.allocate(net, devices="tcsc", scenarios=study["scenarios"].subset([1]), **ONE_FREE)
    yield "one free TCSC, period 2", "4-7 at 35 %", f"{built(one)} at {100 * one.devices.compensation[0]:.0f} %"
    for name, changes in (("one priced TCSC", {"devices": "tcsc", "max_devices": 1}), ("five slots, four kinds", {})):
        plan = pf.allocate(net, **study | changes)
        yield name, "TCSC 4-7", f"{built(plan)}; gains {plan.gain:,.0f} $/h"


def nguyen() -> Rows:
    free = pf.evaluate(pf.networks.nguyen14(line_limits=False), "welfare", **APPARENT)
    surplus = ", ".join(f"{value:.1f}" for value in free.triangle_surplus)
    yield "no limits: three surpluses and their sum, $/h", "581.6, 1540.9, 90.43, 2212.9", surplus
    yield "no limits: benefit less cost, $/h", "", f"{free.objective:.2f}"
    net = pf.networks.nguyen14()
    plan = pf.allocate(net, **pf.networks.nguyen14_study())
    yield "with limits: losses, MW", "14.99", f"{plan.before.losses_mw:.3f}"
    yield "with limits: benefit less cost, $/h", "", f"{plan.base_objective:.2f}"
    cut = pf.minimum_cut(net, "welfare", **APPARENT).branches.name.str.removeprefix("line ")
    yield "minimum cut", "6-11, 6-12, 6-13", ", ".join(cut)
    yield "TCSC by the cut, $/h", "6-12", f"{built(plan)}, {plan.objective:.2f}"
    best = pf.allocate(net, "welfare", devices=[pf.Candidates("tcsc", et=et) for et in ("line", "trafo")], **ONE_FREE)
    yield "TCSC on any branch, $/h", "", f"{built(best)}, {best.objective:.2f}"


def balamurugan() -> Rows:
    plan = pf.allocate(pf.networks.balamurugan14(), **pf.networks.balamurugan14_study())
    yield "cost without devices, $/h", "5030.2", f"{plan.base_objective:.1f}"
    yield "cost with the plan, $/h", "5029.0", f"{plan.objective:.1f}"
    yield "UPFCs kept", 3, len(plan.devices)


def eladl() -> Rows:
    net = pf.networks.eladl14()
    study = pf.networks.eladl14_study(net)
    plan = pf.allocate(net, **study)
    case = plan.business_case
    before, after = (charge_for_shedding(result, study["shedding_price"]) for result in (plan.before, plan.after))
    yield "devices", "TCSC 7-9, TCSC 13-14, SVC 9, SVC 14, UPFC 6-11", built(plan)
    for name, paper, ours in (
        ("welfare without devices", 28.40, -case.cost_without),
        ("welfare with them", 43.36, -case.cost_with),
        ("their charge", 1.99, case.yearly_charge),
        ("net benefit", 12.97, case.net_benefit),
        ("like for like: welfare without devices", 28.40, before - case.cost_without),
        ("like for like: net benefit", 12.97, case.net_benefit - before + after),
    ):
        yield f"{name}, M$ a year", f"{paper:.2f}", f"{ours / 1e6:.2f}"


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


if __name__ == "__main__":
    for paper in (cai, nguyen, balamurugan, eladl):
        table(paper.__name__.title(), ["quantity", "paper", "ours"], paper())
    rows = ((*row[:2], f"{row[2]:.2f}", f"{row[3]:.2f}".replace("nan", "infeasible")) for row in jirapong())
    table("Jirapong", ["buses", "quantity", "paper, MW", "ours, MW"], rows)
