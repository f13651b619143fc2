"""Whole years: time and memory, each study in a process of its own, and how far a plan depends on chance."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import replace
from multiprocessing import get_context
from typing import Any

import numpy as np
import psutil

import pp_facts as pf
from tests import reference_opf as reference

from .common import APPARENT, case, fastest, table, timed, warm_up

Rows = Iterator[tuple[Any, ...]]
Work = Callable[..., tuple[float, str]]
warnings.filterwarnings("ignore", module="simbench")


def hours(count: int) -> pf.Scenarios:
    """A day's swing, a year's, and noise."""
    hour = np.arange(count)
    noise = np.random.default_rng(0).normal(0, 0.02, count)
    swing = 0.12 * np.sin(2 * np.pi * hour / 24) + 0.06 * np.cos(2 * np.pi * hour / 8760)
    return pf.Scenarios({"load_scale": 0.78 + swing + noise})


def evaluation(count: int, outages: str | None = None) -> tuple[float, str]:
    net = case("case118_ieee")
    study = {"scenarios": hours(count), "contingencies": outages, "n_jobs": None if outages else 1, **APPARENT}
    pf.evaluate(net)
    seconds, result = timed(lambda: pf.evaluate(net, **study))
    peer = fastest(reference.build(reference.read_case(reference.pglib("case118_ieee")), tol=1e-6).solve)
    states = len(result.states)
    return seconds, f"{states:,} states, {peer * states / seconds:.0f}× Ipopt a state"


def planned(plan: pf.Plan) -> tuple[float, str]:
    built = ", ".join(plan.devices.kind.str.upper() + " " + plan.devices.site) or "nothing"
    return plan.seconds, f"{built}; gain {plan.gain:,.1f} per h; {'verified' if plan.feasible else 'NOT FEASIBLE'}"


def rts_plan(monitor: str | None = None, shuffled: bool = False, seed: int = 0) -> pf.Plan:
    net = pf.networks.rts_gmlc()
    study = pf.networks.rts_gmlc_study(net) | {"economics": pf.Economics()}
    study["contingencies"] = monitor and replace(study["contingencies"], monitor=monitor)
    if shuffled:
        study["scenarios"] = study["scenarios"].subset(np.random.default_rng(0).permutation(8784).tolist())
    return pf.allocate(net, seed=seed, **study)


def rts(monitor: str | None) -> tuple[float, str]:
    pf.evaluate(pf.networks.case30_ieee())
    return planned(rts_plan(monitor))


def simbench_ehv() -> tuple[float, str]:
    import simbench

    net = simbench.get_simbench_net("1-EHV-mixed--0-no_sw")
    return planned(pf.allocate(net, "redispatch", scenarios=pf.Scenarios.from_simbench(net), violation_price=1000))


def measured(work: Work, *arguments: Any) -> tuple[Any, ...]:
    """With the peak memory of its process and of those that this starts."""
    peak = 0
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        running = pool.submit(work, *arguments)
        while wait([running], 0.25).not_done:
            peak = max(peak, sum(map(resident_bytes, psutil.Process().children(recursive=True))))
    seconds, result = running.result()
    return f"{seconds:.1f}", f"{peak / 2**20:.0f}", result


def resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


STUDIES = {
    "`evaluate`, 3,000 hours of case118_ieee, one core": ("150× Ipopt", evaluation, 3000),
    "the same, 30,000 hours": ("11 times the time", evaluation, 30_000),
    "300 hours with all branch outages, corrective": ("1 GB", evaluation, 300, "branches"),
    "RTS-GMLC, 8,784 hours, three devices": ("20 s, 800 MB", rts, None),
    "the same, preventive against all branches, flows only": ("120 s, 1.5 GB", rts, "flows"),
    "the same, all limits": ("300 s, 1.5 GB", rts, "all"),
    "SimBench EHV by the hour, redispatch, three devices": ("600 s, 2 GB", simbench_ehv),
}


def chance() -> Rows:
    for shuffled, seed in [*((False, seed) for seed in range(5)), (True, 0)]:
        plan = rts_plan(shuffled=shuffled, seed=seed)
        yield seed, "shuffled" if shuffled else "in order", f"{plan.business_case.net_benefit:,.0f}"


if __name__ == "__main__":
    warm_up()
    rows = ((name, target, *measured(*work)) for name, (target, *work) in STUDIES.items())
    table("A year", ["study", "target", "seconds", "peak MB", "result"], rows)
    table("RTS-GMLC by chance (target: within 1 %)", ["seed", "hours", "net benefit a year"], chance())
