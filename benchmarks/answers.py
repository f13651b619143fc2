"""The answers of studies that cover the options, to show that a change to the code has changed none.

    python -m benchmarks.answers before.json     # on the old code: records them
    python -m benchmarks.answers before.json     # on the new code: compares with them

Names after the file choose some of the studies. Only the public interface is used, so any release can run it.
"""

import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pandapower import pandapowerNet

import pp_facts as pf
from tests import equipment_nets, secure_nets
from tests.secure_nets import preventive

from .common import APPARENT, case, table, timed, warm_up
from .default_search import varied

# Of any figure; and of the gain, where a sample of the states takes part in the search.
TOLERANCE = 1e-6
SAMPLED_TOLERANCE = 5e-3
LEVELS = pf.Scenarios.levels(load={1.0: 6, 0.9: 10, 0.7: 8})
OUTAGES = [("line", 4), ("line", 8), ("gen", 1)]
RECENT = pf.Economics.recent()
Figures = dict[str, Any]
case30 = pf.networks.case30_ieee


def of_plan(plan: pf.Plan) -> Figures:
    figures = {
        "gain": plan.gain,
        "objective": plan.objective,
        "investment": plan.investment,
        "feasible": plan.feasible,
        "devices": ", ".join(plan.devices.kind + " " + plan.devices.site),
        "ratings": plan.devices.rating_mvar.tolist(),
        "evaluations": plan.evaluations,
        "standing": plan.standing,
        "runners_up": plan.runners_up.objective.tolist(),
        "free_gain": plan.free_gain,
        "residual_gain": plan.residual_gain,
    }
    return figures | {"text": str(plan).rpartition("\n")[0]}  # the last line has the time


def allocation(net: Callable[[], pandapowerNet], objective: Any = "cost", **arguments: Any) -> Callable[[], Figures]:
    return lambda: of_plan(pf.allocate(net(), objective, **arguments))


def evaluation(net: Callable[[], pandapowerNet], objective: Any = "cost", **arguments: Any) -> Callable[[], Figures]:
    def figures() -> Figures:
        result = pf.evaluate(net(), objective, **arguments)
        return {**result.figures, "values": result.states.value.tolist()[:50], "text": str(result)}

    return figures


def paper(net: Callable[[], pandapowerNet], study: Callable[[pandapowerNet], Figures], **more: Any) -> Figures:
    built = net()
    return of_plan(pf.allocate(built, **study(built) | more))


def many_states(name: str, count: int, **arguments: Any) -> Figures:
    net = case(name)
    return of_plan(pf.allocate(net, scenarios=varied(net, count), **APPARENT, **arguments))


def further_solves(**arguments: Any) -> Figures:
    plan = pf.allocate(case30(), devices=["tcsc", "svc"], max_devices=2, **arguments)
    return {
        "npv": plan.business_case.npv,
        "bound": plan.gain_bound,
        "everywhere": plan.everywhere_estimate,
        "contributions": plan.contributions.gain.tolist(),
        "alternatives": plan.alternatives.npv.tolist(),
        "sensitivity": [*plan.sensitivity.npv_low, *plan.sensitivity.npv_high],
        "futures": plan.in_futures({"low": {"load_scale": [0.9]}}).npv.tolist(),
        "indicators": plan.indicators.change.tolist(),
    }


def exploration() -> Figures:
    net = case30()
    front = pf.pareto(net, devices="tcsc", max_devices=2, points=3)
    methods = pf.compare(net, ["ga", "pso"], runs=2, max_evaluations=40, devices="tcsc", max_devices=2)
    return {
        "ranking": pf.rank_sites(net, devices=["tcsc", "svc"]).net_gain.tolist(),
        "front": [*front.investment, *front.benefit],
        "methods": methods["mean"].tolist(),
        "cut": pf.minimum_cut(pf.networks.nguyen14(), "welfare", **APPARENT).capacity_mva,
    }


def overloaded(factor: float) -> pandapowerNet:
    net = case30()
    net.load["scaling"] = factor
    return net


def rts_year() -> Figures:
    return paper(pf.networks.rts_gmlc, pf.networks.rts_gmlc_study, contingencies=None)


def rts_preventive_hours() -> Figures:
    net = pf.networks.rts_gmlc()
    study = pf.networks.rts_gmlc_study(net)
    hours = pf.Scenarios(study["scenarios"].subset(range(0, 8784, 141)).to_frame())
    return of_plan(pf.allocate(net, **study | {"scenarios": hours}, devices="tcpst", max_devices=1))


def reduced_hours() -> Figures:
    net = case30()
    plan = pf.allocate(net, scenarios=varied(net, 150).reduce(10, net), devices="tcsc", max_devices=2)
    return of_plan(plan) | {"all hours": plan.check_all_hours().objective}


def secure_rts24() -> Figures:
    net = secure_nets.case("case24_ieee_rts__api", 130)
    outages = preventive(secure_nets.by_rows(net, secure_nets.RTS_OUTAGES))
    return of_plan(pf.allocate(net, contingencies=outages, devices="tcsc", max_devices=1, **APPARENT))


TRANSFER = pf.Transfer([0, 1], [14, 20])
ATC = pf.Transfer([1, 21], [14, 16, 18], goal="atc", cbm_mw=0)
EXACT: dict[str, Callable[[], Figures]] = {
    "default": allocation(case30),
    "free": allocation(case30, economics=None, max_devices=2),
    "budget": allocation(case30, devices="tcsc", budget=1e6),
    "recent": allocation(case30, economics=RECENT, scenarios=LEVELS, max_devices=2),
    "nothing pays": allocation(case30, devices="svc", economics=pf.Economics(price_factor=1e4)),
    "years": allocation(case30, scenarios=LEVELS.with_growth(0.005, 3), devices="tcsc", max_devices=2),
    "losses": allocation(case30, "losses", devices=["svc", "capacitor", "pv"], max_devices=2),
    "loadability": allocation(case30, "loadability", devices=["tcsc", "statcom"], max_devices=2),
    "redispatch": allocation(case30, "redispatch", devices=["tcsc", "sssc"], max_devices=1),
    "function": allocation(case30, lambda state: state.vm_pu.std(), devices="svc", max_devices=1),
    "transfer": allocation(pf.networks.jirapong30, TRANSFER, max_devices=2, economics=None),
    "benefit_cost": allocation(pf.networks.jirapong30, pf.Transfer([0, 1], [14, 20], goal="benefit_cost")),
    "corrective": allocation(case30, contingencies=OUTAGES, devices="tcsc", max_devices=2),
    "preventive": secure_rts24,
    "preventive triangle": allocation(secure_nets.doubled_triangle, contingencies=preventive([("line", "new")])),
    "margin": allocation(case30, loading_margin=0.02, shedding_price=500, devices="svc", max_devices=1),
    "controls": allocation(equipment_nets.with_shifter, controls="all", devices="tcsc", max_devices=1),
    "shifter": allocation(equipment_nets.with_shifter, max_devices=1),
    "mended": allocation(partial(overloaded, 1.1), devices="tcsc", max_devices=1),
    "infeasible": allocation(partial(overloaded, 2.0), devices="svc", max_devices=1),
    "violations": allocation(partial(overloaded, 1.1), violation_price=200, commitment="relaxed", max_devices=1),
    "lines": allocation(secure_nets.triangle, devices=["reconductor", "circuit", "tcsc"], economics=RECENT),
    "gap": allocation(case30, devices="tcsc", method=pf.search.Auto(gap=0.001)),
    "ga": allocation(case30, method="ga", max_evaluations=100, seed=3),
    "hea by power flows": allocation(case30, method="hea", evaluator="pf", max_evaluations=1500),
    "sensitivity filter": allocation(case30, method=pf.search.Sensitivity("exhaustive", 3), max_devices=2),
    "engine": allocation(case30, devices=pf.Candidates("tcsc", [0, 1]), max_devices=1, engine="pandapower"),
    "stopped": allocation(case30, max_evaluations=25),
    "cai": partial(paper, pf.networks.cai10, lambda _: pf.networks.cai10_study()),
    "nguyen": partial(paper, pf.networks.nguyen14, lambda _: pf.networks.nguyen14_study()),
    "balamurugan": partial(paper, pf.networks.balamurugan14, lambda _: pf.networks.balamurugan14_study()),
    "evaluate n-1": evaluation(case30, contingencies="n-1", scenarios=LEVELS),
    "evaluate atc": evaluation(pf.networks.jirapong30, ATC),
    "evaluate long": evaluation(
        partial(case, "case118_ieee"), scenarios={"load_scale": np.linspace(0.6, 1.0, 1000)}, **APPARENT
    ),
    "further solves": further_solves,
    "further solves, years": partial(further_solves, scenarios=LEVELS.with_growth(0.005, 2), budget=2e6),
    "exploration": exploration,
    "reduced hours": reduced_hours,
}
SAMPLED: dict[str, Callable[[], Figures]] = {
    "200 states, 14 buses": partial(many_states, "case14_ieee__api", 200),
    "200 states, 24 buses": partial(many_states, "case24_ieee_rts__api", 200, devices="tcsc"),
    "200 states, 39 buses": partial(many_states, "case39_epri__api", 200),
    "300 states, free": partial(many_states, "case57_ieee__api", 300, devices="tcsc", max_devices=4, economics=None),
    "200 states, 118 buses": partial(many_states, "case118_ieee", 200, devices="tcsc"),
    "1500 states": partial(many_states, "case73_ieee_rts__api", 1500, devices=["tcsc", "tcpst"], max_devices=2),
    "n-1": allocation(case30, contingencies="n-1", scenarios=LEVELS, max_devices=2),
    "transfer n-1": allocation(pf.networks.jirapong30, TRANSFER, contingencies="branches", scenarios=LEVELS),
    "many outages": allocation(
        partial(secure_nets.case, "case57_ieee__api", 130),
        contingencies=preventive(),
        devices="tcsc",
        max_devices=1,
        **APPARENT,
    ),
    "preventive hours": rts_preventive_hours,
    "the README's year": rts_year,
}


def is_same(old: Any, new: Any) -> bool:
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_same, old, new))
    if isinstance(old, float):
        return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=1e-9) or (math.isnan(old) and math.isnan(new))
    return old == new


def verdict(name: str, old: Figures, new: Figures) -> str:
    changed = [figure for figure in old if figure != "seconds" and not is_same(old[figure], new[figure])]
    if name not in SAMPLED or not changed:
        return f"CHANGED: {', '.join(changed)}" if changed else "the same"
    # Without a gain, the net is infeasible by itself.
    figure = "objective" if math.isnan(old["gain"]) else "gain"
    change = (new[figure] - old[figure]) / (abs(old[figure]) or 1.0)
    is_close = abs(change) <= SAMPLED_TOLERANCE and old["feasible"] == new["feasible"]
    return f"{'' if is_close else 'CHANGED: '}{figure} {100 * change:+.3f} %"


def rows(path: Path, names: list[str]) -> Iterator[tuple[str, ...]]:
    recorded = json.loads(path.read_text()) if path.exists() else {}
    for name, study in (EXACT | SAMPLED).items():
        if names and name not in names:
            continue
        seconds, figures = timed(study)
        if name in recorded:
            yield name, verdict(name, recorded[name], figures), f"{recorded[name]['seconds']:.1f}", f"{seconds:.1f}"
            continue
        recorded[name] = figures | {"seconds": seconds}
        path.write_text(json.dumps(recorded, indent=1))
        yield name, "recorded", f"{seconds:.1f}", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warm_up()
    table("Answers", ["study", "answer", "seconds then", "seconds now"], rows(Path(sys.argv[1]), sys.argv[2:]))
