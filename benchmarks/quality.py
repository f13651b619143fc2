"""The quality of "auto": against exhaustive search for one and two devices, and the papers' methods for more."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pp_facts as pf

from .common import APPARENT, PAPER_METHODS, case, table, warm_up

# "auto" was tuned on the first half only.
DEVELOPMENT = ("case14_ieee__api", "case30_ieee", "case39_epri__api", "case73_ieee_rts__api")
HELD_OUT = ("case24_ieee_rts__api", "case30_as__api", "case57_ieee__api", "case118_ieee__api")
KINDS = {"TCSC": "tcsc", "mixed": None}
PRICES = {"free": None, "priced": pf.Economics()}
BUDGET, COUNTS = 500, (5, 4, 5, 3)
CACHE = Path(__file__).with_name(".cache")
Rows = Iterator[tuple[Any, ...]]


def cached(name: str, compute: Callable[[], Any]) -> Any:
    """The peers take many minutes and do not depend on "auto". Delete the folder to run them again."""
    path = CACHE / f"{name}.json"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(compute()))
    return json.loads(path.read_text())


def exhaustive_gain(name: str, count: int, kinds: str, prices: str) -> float:
    study = {"devices": KINDS[kinds], "max_devices": count, "economics": PRICES[prices], **APPARENT}
    return cached(
        f"{name}-{count}-{kinds}-{prices}", lambda: pf.allocate(case(name), method="exhaustive", **study).gain
    )


def against_exhaustive(names: tuple[str, ...]) -> Rows:
    for name in names:
        net = case(name)
        cells = []
        for count, kinds, prices in product((1, 2), KINDS, PRICES):
            best = exhaustive_gain(name, count, kinds, prices)
            gain = pf.allocate(net, devices=KINDS[kinds], max_devices=count, economics=PRICES[prices], **APPARENT).gain
            cells.append(f"{100 * gain / best:.2f}" if best else "none pays" if gain == 0 else "∞")
        yield name, *cells


def against_papers(name: str, count: int) -> tuple[Any, ...]:
    net, arguments = case(name), {"max_devices": count, "n_jobs": 1, **APPARENT}
    auto = pf.allocate(net, **arguments)

    def paper_runs() -> tuple[float, str, float]:
        runs = pf.compare(net, PAPER_METHODS, 20, max_evaluations=BUDGET, **arguments)
        return runs.best.min(), runs.best.idxmin(), 20 * runs.seconds.sum()

    best, method, seconds = cached(f"{name}-{count}-papers", paper_runs)
    gains = f"{auto.gain:,.2f}", f"{auto.base_objective - best:,.2f}", method
    return name, count, *gains, f"{auto.seconds:.1f}", f"{seconds:.0f}"


if __name__ == "__main__":
    warm_up()
    columns = [f"{count} {kinds}, {prices}" for count, kinds, prices in product((1, 2), KINDS, PRICES)]
    for half, names in (("development", DEVELOPMENT), ("held-out", HELD_OUT)):
        table(f"Share of the exhaustive saving in %, {half} cases", ["case", *columns], against_exhaustive(names))
    for half, names in (("development", DEVELOPMENT), ("held-out", HELD_OUT)):
        header = ["case", "devices", "auto's gain", "best of 140 runs", "by", "auto, s", "the 140 runs, s"]
        with ProcessPoolExecutor() as pool:  # a core each
            table(f"Against the papers' methods, {half} cases", header, pool.map(against_papers, names, COUNTS))
