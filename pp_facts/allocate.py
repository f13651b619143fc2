"""`allocate`, `evaluate` and `check`: the main job, the same study without a search, and a look at its net."""

from contextlib import closing
from typing import TYPE_CHECKING

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import check_is_net
from pp_facts.files import PathLike
from pp_facts.grid.arrays import check_flow_limit
from pp_facts.grid.commitment import AS_SET
from pp_facts.grid.equipment.names import ControlsLike
from pp_facts.grid.findings import NO_RATINGS, as_table
from pp_facts.investment.candidates import DevicesLike
from pp_facts.investment.economics import Economics
from pp_facts.plan import Plan
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.checkpoint import Checkpoint
from pp_facts.planning.clock import Clock
from pp_facts.planning.identity import identify
from pp_facts.planning.methods import MethodLike
from pp_facts.planning.request import Request
from pp_facts.planning.stand_in import Allocation
from pp_facts.results.assembly import finish
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.storage import read_plan
from pp_facts.studies.findings import findings_of, net_findings, warn_of
from pp_facts.studies.options import ContingenciesLike, ObjectiveLike, ScenariosLike, StudyOptions
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers
from pp_facts.threads import until

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_ECONOMICS = Economics()


def check(net: pandapowerNet, flow_limit: str = "current") -> pd.DataFrame:
    """What in the net could mislead a study: a row a finding, and none for a clean net. The net is not changed.

    The columns are `severity`, `table`, `rows`, `finding`, what a study has `assumed`, and the `remedy`.
    An "error" stops every study, a "warning" can make its result an artefact, and a "note" is worth knowing.
    """
    check_is_net(net)
    check_flow_limit(flow_limit)
    return as_table(net_findings(net, flow_limit))


def evaluate(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    scenarios: ScenariosLike | None = None,
    contingencies: ContingenciesLike | None = None,
    flow_limit: str = "current",
    loading_margin: float | None = None,
    shedding_price: float | None = None,
    controls: ControlsLike | None = None,
    violation_price: float | None = None,
    commitment: str = AS_SET,
    n_jobs: int | None = None,
    executor: "Client | None" = None,
    progress: bool | None = None,
) -> Evaluation:
    """Study the net as it stands, with the devices that it has. The net is not changed.

    The arguments are those of `allocate`. The result has `.objective`, `.feasible` and the tables of the study;
    if it is infeasible, `.violations` names the limits at fault.
    """
    options = StudyOptions.among(locals())
    with closing(Workers(n_jobs, executor, progress)) as workers, until():
        study = Study(net, options, workers)
    # A net without ratings is a usual point of comparison, and nothing is bought here.
    warn_of([found for found in findings_of(study) if found.finding != NO_RATINGS], stacklevel=2)
    result = Evaluation(study, study.base)
    result.figures  # noqa: B018  (a user's objective should fail here, not when it is read)
    return result


def allocate(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    devices: DevicesLike | None = None,
    max_devices: int = 3,
    economics: Economics | None = DEFAULT_ECONOMICS,
    budget: float | None = None,
    scenarios: ScenariosLike | None = None,
    contingencies: ContingenciesLike | None = None,
    loading_margin: float | None = None,
    shedding_price: float | None = None,
    flow_limit: str = "current",
    controls: ControlsLike | None = None,
    violation_price: float | None = None,
    commitment: str = AS_SET,
    method: MethodLike = "auto",
    evaluator: str = "opf",
    engine: str = "numba",
    seed: int = 0,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    n_jobs: int | None = None,
    executor: "Client | None" = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find which FACTS devices to build, where and how large. The net is not changed.

    Parameters
    ----------
    objective : "cost" (generation cost less demand benefit, per hour), "welfare" (its negative), "losses" (MW),
        "redispatch" (the cost of leaving the schedule; `Redispatch` takes other prices), "loadability" (times today's
        load), a `Transfer`, a function of the solved state to minimise, or an `Objective`.
    devices : kinds by name, or `Candidates`. By default TCSC, TCPST, UPFC and SVC, on all lines and buses.
    max_devices : at most; fewer or none where a device does not pay.
    economics : prices and financing. None makes devices free. Where the objective is not money, prices only
        bound the plan and break ties.
    budget : the most that the plan may cost.
    scenarios : weighted operating states: `Scenarios`, a DataFrame, or a CSV or Excel file. A plan made on
        reduced ones is checked on all their hours.
    contingencies : "n-1", a list of (table, index), or `Contingencies`.
    loading_margin : the share by which all load must be able to rise in every state, within voltage and
        reactive limits.
    shedding_price : money per MWh at which normal states may shed load. By default they may not.
    flow_limit : "current", as in pandapower, or "apparent".
    controls : the existing equipment that may move in each state: "all", or a list of "taps", "shunts",
        "slack_voltage" and "dclines". A trafo, trafo3w or shunt with `controllable=True` always does.
    violation_price : what it costs, per MVA and hour, to break a limit that no dispatch can keep. By default such a
        state is infeasible, unless the limit is one after an outage of a preventive study.
    commitment : "fixed": every unit in service runs, at its `min_p_mw` or more. "relaxed": it may run anywhere from
        zero, on the convex hull of its cost.
    method : "auto", "exhaustive", "ga", "ep", "pso", "hea", "iep", "ts", "tssa", "random", "mincut",
        "sensitivity", or an object from `pp_facts.search`, or your own.
    evaluator : "opf": an OPF picks dispatch and settings. "pf": they are genes, scored by power flows.
    engine : "numba", or "pandapower" to score candidates with pandapower's own solvers.
    seed : the same seed gives the same plan, whatever the workers.
    time_limit, max_evaluations : seconds, and distinct candidates, after which the best plan so far is checked
        and returned. Ctrl-C does the same.
    n_jobs, executor : the number of threads (by default all cores), or a Dask client.
    checkpoint : a file from which the same call resumes.
    progress : whether to show a bar. By default it shows in terminals and notebooks.
    """
    clock = Clock(time_limit)
    options = StudyOptions.among(locals())
    request = Request.checked(
        options, devices, max_devices, economics, budget, method, evaluator, engine, seed, max_evaluations
    )
    with closing(Workers(n_jobs, executor, progress)) as workers, until():
        study = request.study_of(net, workers)
        warn_of(findings_of(study), stacklevel=2)
        saved = None if checkpoint is None else Checkpoint(checkpoint, identify(study, request))
        clock.note_set_up()
        with EvaluationCache(request.max_evaluations, clock.deadline, progress, saved, clock.grace) as cache:
            allocation = Allocation(study, request, cache, workers)
            plan = Plan._of(finish(allocation, allocation.search(), clock, allocate))
    plan.notes += clock.overrun_notes()
    plan.seconds = clock.seconds
    return plan


def load_plan(path: PathLike) -> Plan:
    """Read a plan that `Plan.save` wrote, in this or any earlier release."""
    return Plan._of(read_plan(path, allocate))
