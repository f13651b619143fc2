"""Cold OPFs of all PGLib cases up to 3,400 buses, and case9241_pegase, against the published optima."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import pp_facts as pf
from tests.reference_opf import published_optima

from .common import APPARENT, case, table, timed, warm_up

solved: Counter[str] = Counter()
tried: Counter[str] = Counter()


def rows() -> Iterator[tuple[Any, ...]]:
    for name, (buses, published) in published_optima().items():
        if buses <= 3400 or name == "case9241_pegase":
            seconds, result = timed(pf.Model(case(name), **APPARENT).opf)
            reached = result.converged and result.cost <= published * (1 + 1e-4)
            family = name.partition("__")[2] or "typical"
            tried[family] += 1
            solved[family] += reached
            yield (
                name,
                f"{published:.5g}",
                f"{result.cost:.6g}",
                result.iterations,
                f"{1e3 * seconds:.1f}",
                "" if reached else "MISSED",
            )


if __name__ == "__main__":
    warm_up()
    table("PGLib-OPF", ["case", "published", "ours", "iterations", "ms", ""], rows())
    table(
        "Reached to 1e-4",
        ["cases", "reached", "of"],
        [(family, solved[family], count) for family, count in tried.items()],
    )
