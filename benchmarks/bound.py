"""The bound on the gain: against exhaustive search, and how soon branching closes the gap."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import pp_facts as pf

from .common import APPARENT, case, table, warm_up
from .quality import DEVELOPMENT, HELD_OUT, KINDS, PRICES, exhaustive_gain

Rows = Iterator[tuple[Any, ...]]
SMALL = ("case14_ieee__api", "case24_ieee_rts__api", "case30_ieee", "case30_as__api", "case39_epri__api")
SMALL += ("case57_ieee__api",)
ONE_KIND = ("tcsc", "tcpst", "upfc", "svc")
CLOSELY = pf.search.Auto(gap=0.01)
LARGE = {"case118_ieee__api": 600, "case300_ieee": 60, "case1354_pegase__api": 60}


def against_exhaustive() -> Rows:
    """After a search of one random plan, so that the bound cannot lean on a good one."""
    for name in DEVELOPMENT + HELD_OUT:
        net = case(name)
        shares = []
        for count, kinds, prices in product((1, 2), KINDS, PRICES):
            study = {"devices": KINDS[kinds], "max_devices": count, "economics": PRICES[prices], **APPARENT}
            bound = pf.allocate(net, method="random", max_evaluations=1, **study).gain_bound
            shares.append(f"{100 * exhaustive_gain(name, count, kinds, prices) / bound:.1f}")
        yield name, *shares


def reached(plan: pf.Plan) -> str:
    return f"{plan.seconds:.1f}" if plan.gap <= CLOSELY.gap else f"**{100 * plan.gap:.1f} %** after {plan.seconds:.0f}"


def four_devices() -> Rows:
    for name in SMALL:
        search = {"max_devices": 4, "method": CLOSELY, "time_limit": 60, **APPARENT}
        studies = product(ONE_KIND, PRICES.values())
        yield name, *(reached(pf.allocate(case(name), devices=kind, economics=p, **search)) for kind, p in studies)


def three_tcscs() -> Rows:
    for name, seconds in LARGE.items():
        net = case(name)
        first = pf.allocate(net, devices="tcsc", **APPARENT)
        plan = pf.allocate(net, devices="tcsc", method=CLOSELY, time_limit=seconds, **APPARENT)
        yield name, f"{first.gain:,.1f}", f"{100 * first.gap:.1f} %", f"{plan.gain:,.1f}", reached(plan)


if __name__ == "__main__":
    warm_up()
    columns = [f"{count} {kinds}, {prices}" for count, kinds, prices in product((1, 2), KINDS, PRICES)]
    table("The exhaustive gain in % of the bound (target: 100 at most)", ["case", *columns], against_exhaustive())
    columns = [f"{kind.upper()}, {prices}" for kind, prices in product(ONE_KIND, PRICES)]
    table("Seconds to a gap of 1 %, four devices (target 60)", ["case", *columns], four_devices())
    table("Three priced TCSCs", ["case", "auto's gain", "its gap", "with branching", "seconds to 1 %"], three_tcscs())
