"""Cases, timing and tables."""

import resource
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pandapower import pandapowerNet

import pp_facts as pf
from tests.reference_opf import pglib

APPARENT = {"flow_limit": "apparent"}
PAPER_METHODS = ("ga", "ep", "pso", "ts", "tssa", "iep", "hea")
warnings.filterwarnings("ignore", module="pandapower")


def case(name: str) -> pandapowerNet:
    return pf.networks.from_matpower(pglib(name))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def fastest(work: Callable[[], Any], seconds: float = 1.0, least: int = 3) -> float:
    """The shortest of at least `least` runs, and of as many as fit in `seconds`."""
    times: list[float] = []
    while len(times) < least or sum(times) < seconds:
        times.append(timed(work)[0])
    return min(times)


def warm_up() -> None:
    """Load or compile all kernels."""
    net = pf.networks.case30_ieee()
    pf.allocate(net, scenarios=pf.Scenarios.levels(load=[1.0, 0.9]), max_evaluations=3)
    pf.allocate(net, method="hea", evaluator="pf", max_evaluations=30)


def peak_memory_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as it comes."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def most_loaded_lines(net: pandapowerNet, count: int, **study: Any) -> list[tuple[str, int]]:
    """The outages of the lines with the most power, of those that the net survives without devices."""
    flows = pf.evaluate(net, **APPARENT).solved_net().res_line.p_from_mw.abs()
    outages = [("line", int(line)) for line in flows.sort_values(ascending=False, kind="stable").index[: 2 * count]]
    states = pf.evaluate(net, contingencies=outages, **study, **APPARENT).states
    survived = states.groupby("outage").feasible.all()
    return [outage for outage in outages if survived[f"line {outage[1]}"]][:count]
