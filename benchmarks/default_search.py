"""The default search on many states and on large nets, against the best gain known from any setting."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pandapower import pandapowerNet

import pp_facts as pf

from .common import APPARENT, case, table, warm_up
from .quality import KINDS, PRICES, cached

Rows = Iterator[tuple[Any, ...]]


class Trial(NamedTuple):
    name: str
    states: int
    devices: int
    kinds: str
    prices: str

    def plan(self, **search: Any) -> pf.Plan:
        net = case(self.name)
        scenarios = varied(net, self.states) if self.states > 1 else None
        study = {"devices": KINDS[self.kinds], "max_devices": self.devices, "economics": PRICES[self.prices]}
        return pf.allocate(net, scenarios=scenarios, **study, **APPARENT, **search)


# "auto" was tuned on these only.
DEVELOPMENT = (
    Trial("case14_ieee__api", 200, 3, "mixed", "priced"),
    Trial("case24_ieee_rts__api", 200, 3, "TCSC", "priced"),
    Trial("case39_epri__api", 200, 3, "mixed", "priced"),
    Trial("case57_ieee__api", 300, 4, "TCSC", "free"),
    Trial("case73_ieee_rts__api", 200, 3, "mixed", "priced"),
    Trial("case118_ieee", 200, 3, "TCSC", "priced"),
    Trial("case300_ieee", 1, 5, "mixed", "priced"),
    Trial("case588_sdet", 1, 5, "mixed", "priced"),
    Trial("case500_goc__api", 1, 4, "TCSC", "free"),
)
HELD_OUT = (
    Trial("case24_ieee_rts__api", 250, 4, "mixed", "priced"),
    Trial("case30_ieee", 400, 3, "TCSC", "priced"),
    Trial("case30_as__api", 200, 3, "mixed", "free"),
    Trial("case57_ieee__api", 200, 3, "mixed", "priced"),
    Trial("case60_c__api", 200, 3, "TCSC", "priced"),
    Trial("case118_ieee__api", 200, 3, "mixed", "priced"),
    Trial("case300_ieee__api", 1, 4, "TCSC", "priced"),
    Trial("case588_sdet__api", 1, 5, "TCSC", "priced"),
    Trial("case793_goc__api", 1, 5, "mixed", "priced"),
)


def varied(net: pandapowerNet, count: int) -> pf.Scenarios:
    """The load is 70 to 98 % of the case's, and each unit's fuel costs its own share of the usual, about ±30 %."""
    rng = np.random.default_rng(count + len(net.bus))
    units = zip(net.poly_cost.et, net.poly_cost.element, strict=True)
    fuel = {f"{table}.{unit}.cost_scale": rng.lognormal(0.0, 0.3, count) for table, unit in units}
    return pf.Scenarios({"load_scale": rng.uniform(0.7, 0.98, count), **fuel})


def best_known(trial: Trial) -> float:
    """Of a wider search on a larger sample, and for one kind also of branch and bound for a while."""
    searches: list[dict[str, Any]] = [{"method": pf.search.Auto(effort=6 if trial.states == 1 else 3)}]
    if trial.kinds == "TCSC":
        searches.append({"method": pf.search.Auto(gap=0.005), "time_limit": 30})
    return cached("-".join(map(str, trial)), lambda: max(trial.plan(n_jobs=1, **search).gain for search in searches))


def shares(trials: tuple[Trial, ...]) -> Rows:
    for trial in trials:
        plan = trial.plan()
        share = plan.gain / max(plan.gain, best_known(trial))
        yield *trial, f"{plan.gain:,.1f}", f"{100 * share:.2f}", f"{plan.seconds:.1f}"


if __name__ == "__main__":
    warm_up()
    header = [*Trial._fields, "gain", "% of the best known (target 99.5)", "seconds"]
    for half, trials in (("development", DEVELOPMENT), ("held-out", HELD_OUT)):
        table(f"The default search, {half} studies", header, shares(trials))
