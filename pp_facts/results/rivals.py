"""A plan beside its rivals: doing nothing, moving what exists, and the best plans of FACTS, of lines and of both."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_facts.elements.kinds import CONVENTIONAL_KINDS, KINDS
from pp_facts.investment.candidates import PAPER_KINDS, Candidates
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import DeviceCosts
from pp_facts.investment.lines import have_real_lengths
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.request import Request
from pp_facts.planning.stand_in import Allocation
from pp_facts.search import Auto
from pp_facts.search.planning import INTERRUPTED
from pp_facts.studies.study import Study

_FACTS = "FACTS"
_CONVENTIONAL = "conventional"
_MIX = "mix"
_NO_LENGTHS = "The lines have no real lengths, so reconductoring and circuits were not tried."
Row = dict[str, Any]


def alternatives_table(study: Study, request: Request, own: Row, free_gain: float, mends: bool) -> pd.DataFrame:
    """`own` is the row of the plan that the `request` has given."""
    facts = [group for group in request.groups if not KINDS[group.kind].is_plant]
    conventional = [group for group in request.groups if group.kind in CONVENTIONAL_KINDS]
    has_lengths = request.economics is None or have_real_lengths(study.grid.net).any()
    remark = "" if conventional or has_lengths else _NO_LENGTHS
    facts = facts or list(map(Candidates, PAPER_KINDS))
    conventional = conventional or [Candidates(k) for k in CONVENTIONAL_KINDS if has_lengths or not KINDS[k].is_line]

    is_feasible = bool(study.base.feasible.all())
    rows = {
        "nothing": _row(study, "", DeviceCosts(), 0.0 if is_feasible else math.nan, is_feasible),
        "existing equipment": _row(study, "", DeviceCosts(), free_gain, is_feasible or mends),
    }
    for name, groups in ((_FACTS, facts), (_CONVENTIONAL, conventional), (_MIX, facts + conventional)):
        is_own = set(map(id, groups)) == set(map(id, request.groups))
        rows[name] = own if is_own else _searched(study, replace(request, groups=tuple(groups)))
    # A search over more kinds may miss what one over fewer has found.
    rows[_MIX] = max((rows[name] for name in (_MIX, _FACTS, _CONVENTIONAL)), key=_merit)
    if all(row is not own for row in rows.values()):
        rows["this plan"] = own
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("alternative")
    table.attrs["remark"] = remark
    return table if study.objective.money else table.drop(columns="npv")


def _merit(row: Row) -> tuple[bool, float, float]:
    worth = row["gain"] if math.isnan(row["npv"]) else row["npv"]
    return row["feasible"], float(np.nan_to_num(worth, nan=-np.inf)), -row["investment"]


def _row(study: Study, plan: str, costs: DeviceCosts, saved: float, feasible: bool) -> Row:
    """`saved` is before the price, in the objective's unit."""
    gain = saved - costs.hourly if study.objective.money else saved
    npv = saved / (study.capital_charge or math.nan) - costs.present
    return {"plan": plan, "investment": costs.investment, "gain": gain, "npv": npv, "feasible": feasible}


def _searched(study: Study, request: Request) -> Row:
    """By the default method. On a study that has a stand-in, the figures are those of the stand-in."""
    request = replace(request, method=Auto(), evaluator="opf", engine="numba", max_evaluations=None)
    is_feasible = bool(study.base.feasible.all())
    if not len(Catalogue(study, request.groups, request.economics)):
        return _row(study, "nothing", DeviceCosts(), 0.0 if is_feasible else math.nan, is_feasible)
    workers = study.problem.workers
    with EvaluationCache(progress=workers.progress) as cache:
        allocation = Allocation(study, request, cache, workers)
        found = allocation.estimate(allocation.search())
    if found.standing.detail == INTERRUPTED:
        raise KeyboardInterrupt
    scored = found.scored
    investment, sizes = found.sizer.investment_as_scored(found.plan, scored)
    saved = found.study.base_value.cost - scored.cost if is_feasible and scored.feasible else math.nan
    costs = DeviceCosts.total(investment.device_costs(sizes))
    return _row(study, found.sizer.catalogue.describe(found.plan), costs, saved, scored.feasible)
