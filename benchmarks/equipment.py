"""OPFs with all taps free, and what it takes to say what the existing equipment would gain."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import pp_facts as pf
from pp_facts.analysis import appraisal
from tests import reference_opf as reference
from tests.equipment_nets import free_ratios, with_free_taps

from .common import APPARENT, case, fastest, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]


def taps() -> Rows:
    for name in ("case30_ieee", "case118_ieee__api", "case1354_pegase"):
        net = with_free_taps(name)
        plain, moving = (pf.Model(net, **APPARENT, controls=controls) for controls in (None, "taps"))
        as_set, whole = plain.opf().cost, moving.opf().cost
        against_ipopt = ("", "")
        if len(net.bus) < 1000:  # CasADi takes minutes to build a larger model with free ratios
            raw = reference.read_case(reference.pglib(name))
            continuous = reference.solve(raw, ratios=free_ratios(raw, net)).cost
            against_ipopt = (f"{continuous:,.2f}", f"{100 * (as_set - whole) / (as_set - continuous):.2f} %")
        ratio = fastest(moving.opf, 0.5) / fastest(plain.opf, 0.5)
        yield name, f"{as_set:,.2f}", f"{whole:,.2f}", *against_ipopt, f"{ratio:.1f}×"


def share_of_the_run() -> Rows:
    gains = appraisal.equipment_gains
    seconds = []

    def timed_gains(*arguments: Any) -> Any:
        taken, result = timed(lambda: gains(*arguments))
        seconds.append(taken)
        return result

    levels = pf.Scenarios.levels(load=[0.7 + 0.003 * k for k in range(100)])
    for name, scenarios in (("case30_ieee", None), ("case30_ieee", levels), ("case118_ieee__api", None)):
        net = with_free_taps(name) if scenarios else case(name)
        with patch.object(appraisal, "equipment_gains", timed_gains):
            plan = pf.allocate(net, scenarios=scenarios, **APPARENT)
        yield name, plan.verification.of_states, f"{plan.seconds:.1f}", f"{100 * seconds[-1] / plan.seconds:.1f} %"


if __name__ == "__main__":
    warm_up()
    header = ["case", "as set", "whole steps", "continuous, Ipopt", "gain kept (target 95 %)", "plain OPFs (target 4)"]
    table("Taps", header, taps())
    table("free_gain and residual_gain", ["case", "states", "seconds", "their share (target 10 %)"], share_of_the_run())
