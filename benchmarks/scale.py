""" "auto" on large nets."""

from collections.abc import Iterator
from typing import Any

import pp_facts as pf

from .common import APPARENT, case, most_loaded_lines, peak_memory_mb, table, warm_up
from .studies import PLAN_HEADER, plan_row


def rows() -> Iterator[tuple[Any, ...]]:
    for name, target in (("case118_ieee__api", 10), ("case1354_pegase__api", 60), ("case2383wp_k", 120)):
        plan = pf.allocate(case(name), max_devices=5, **APPARENT)
        yield *plan_row(f"{name}, five of four kinds", plan, target), f"{peak_memory_mb():.0f}"
    net, levels = case("case2383wp_k"), pf.Scenarios.levels(load={1.0: 12, 0.9: 6, 0.8: 6})
    outages = most_loaded_lines(net, 60, scenarios=levels)
    plan = pf.allocate(net, devices="tcsc", max_devices=15, scenarios=levels, contingencies=outages, **APPARENT)
    yield *plan_row("case2383wp_k, fifteen TCSCs", plan, 1800), f"{peak_memory_mb():.0f}"


if __name__ == "__main__":
    warm_up()
    table("Large nets by auto", [*PLAN_HEADER, "process peak, MB"], rows())
