"""What each site is worth, and where the grid is narrowest."""

import math
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.years import warn_of_the_horizon
from pp_facts.errors import check_number
from pp_facts.investment import siting
from pp_facts.investment.candidates import DevicesLike
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.scoring import PlanScore
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.clock import Clock
from pp_facts.planning.evaluator import PlanEvaluator
from pp_facts.planning.options import DEFAULT_ECONOMICS, SearchOptions
from pp_facts.results.tables import displayed
from pp_facts.studies.definition import ObjectiveLike
from pp_facts.studies.findings import warn_of
from pp_facts.studies.state_set import StateSet
from pp_facts.study import Study

# The work, in nodes of OPFs, that `rank_sites` spends on exact solves unless told otherwise.
_RANKING_WORK = 2e6
_LEAST_RANKED = 8


@displayed("The estimate and the gains are in {unit}.")
def rank_sites(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    devices: DevicesLike | None = None,
    economics: Economics | None = DEFAULT_ECONOMICS,
    exact: int | None = None,
    n_jobs: int | None = None,
    **study_arguments: Any,
) -> pd.DataFrame:
    """Every candidate's worth as the only new device, the best first.

    `estimate` is the gain if the device's first effect held over its whole range, from one OPF's multipliers. The
    `exact` most promising are also sized and solved: by default all, up to about half a minute's work. For those,
    `gain` is the true gain in the objective's unit, and `net_gain` what is left after the price. Over several years
    both are level amounts. On a net that is infeasible by itself, `feasible` tells which candidates mend it.

    `devices` and `economics` are those of `allocate`. The others, and any `study_arguments`, are those of `evaluate`.
    """
    search = SearchOptions(devices=devices, economics=economics)
    if exact is not None:
        check_number("exact", exact, whole=True)
    study = Study(net, objective, n_jobs=n_jobs, **study_arguments)
    search.check_against(study)
    warn_of_the_horizon(study, search.financing)
    with study._working():
        return _ranking(search.states_of(study), search, exact)


def _ranking(states: StateSet, search: SearchOptions, exact: int | None) -> pd.DataFrame:
    warn_of(states.findings)
    catalogue = Catalogue(states, search.devices, search.economics)
    sizer = Sizer(states, catalogue, search.economics)

    gain, price = candidate_sensitivities(sizer, states.base)
    count = max(_LEAST_RANKED, int(_RANKING_WORK / sizer.work)) if exact is None else int(exact)
    chosen = np.argsort(price - gain, kind="stable")[:count].tolist()
    with EvaluationCache(Clock()) as cache:
        evaluator = PlanEvaluator(sizer, 1, cache, "ranking")
        scores = evaluator.evaluate([(candidate,) for candidate in chosen], [{}] * len(chosen))

    devices_alone = map(catalogue.device, range(len(catalogue)))
    sites = [(d.kind.name, d.et, d.element, states.grid.label(d.et, d.element)) for d in devices_alone]
    table = pd.DataFrame(sites, columns=["kind", "et", "element", "site"])
    table["estimate"] = gain if states.base.feasible.all() else math.nan
    table = table.join(_exact_figures(sizer, dict(zip(chosen, scores, strict=True))))
    table.attrs["unit"] = states.objective.operating_unit
    table = table.sort_values(["score", "estimate"], ascending=[True, False], kind="stable")
    return table.drop(columns="score").reset_index(drop=True)


def _exact_figures(sizer: Sizer, scores: dict[int, PlanScore]) -> pd.DataFrame:
    base = sizer.states.base_cost
    rows = {}
    for candidate, scored in scores.items():
        investment, sizes = sizer.investment_as_scored((candidate,), scored)
        gain = base.cost - scored.cost if scored.feasible and not base.violation else math.nan
        net_gain = gain - sizer.scoring.hourly_charge(scored)
        (rating,) = investment.ratings(sizes)
        rows[candidate] = (gain, net_gain, rating, scored.investment, scored.feasible, scored.score)
    columns = ["gain", "net_gain", "rating_mvar", "investment", "feasible", "score"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def minimum_cut(
    net: pandapowerNet, objective: ObjectiveLike = "cost", *, through_overloads: bool = True, **study_arguments: Any
) -> siting.MinimumCut:
    """The narrowest cut between generation and load, by the branches' limits, after Nguyen and others.

    The study's OPF tells which branches are congested. With `through_overloads` the cut must cross those, since the
    plain minimum cut is the loads themselves wherever they can be served. The other arguments, and any
    `study_arguments`, are those of `evaluate`.
    """
    study = Study(net, objective, **study_arguments)
    with study._working():
        states = StateSet.of(study)
    warn_of(states.findings)
    return siting.minimum_cut(states, through_overloads)[0]
