"""`allocate` and `evaluate`, which are short calls to a `Study`; `check`, a look at its net; and `load_plan`."""

from typing import TYPE_CHECKING

import pandas as pd
from pandapower import pandapowerNet

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.elements.tables import check_is_net
from pp_facts.export.plan_file import read_plan
from pp_facts.files import PathLike
from pp_facts.grid.arrays import check_flow_limit
from pp_facts.grid.commitment import AS_SET
from pp_facts.grid.equipment.names import ControlsLike
from pp_facts.grid.findings import as_table
from pp_facts.investment.candidates import DevicesLike
from pp_facts.investment.economics import Economics
from pp_facts.plan import Plan
from pp_facts.planning.clock import Clock
from pp_facts.planning.methods import MethodLike
from pp_facts.planning.options import DEFAULT_ECONOMICS, SearchOptions, with_budget
from pp_facts.results.tables import displayed
from pp_facts.studies.definition import ContingenciesLike, ObjectiveLike, ScenariosLike
from pp_facts.studies.findings import net_findings
from pp_facts.study import Study

if TYPE_CHECKING:
    from distributed import Client


@displayed("", "Nothing in the net is known to mislead a study.")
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
    study = Study(
        net,
        objective,
        scenarios=scenarios,
        contingencies=contingencies,
        flow_limit=flow_limit,
        loading_margin=loading_margin,
        shedding_price=shedding_price,
        controls=controls,
        violation_price=violation_price,
        commitment=commitment,
        n_jobs=n_jobs,
        executor=executor,
        progress=progress,
    )
    return study.evaluate()


def allocate(
    net: pandapowerNet,
    objective: ObjectiveLike = "cost",
    *,
    devices: DevicesLike | None = None,
    max_devices: int = 3,
    economics: Economics | None = DEFAULT_ECONOMICS,
    budget: float | None = None,
    staged: bool = False,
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
        "voltage_deviation" (the sum of |V − 1|), "redispatch" (the cost of leaving the schedule; `Redispatch` takes
        other prices), "loadability" (times today's load), a `Transfer`, a `Weighted` sum of these, a function of the
        solved state to minimise, or an `Objective`.
    devices : kinds by name, or `Candidates`. By default TCSC, TCPST, UPFC and SVC, on all lines and buses.
    max_devices : at most; fewer or none where a device does not pay.
    economics : prices and financing. None makes devices free. Where the objective is not money, prices only
        bound the plan and break ties.
    budget : the most that the plan may cost.
    staged : build each device in the year that is best for the NPV, `plan.devices.build_year`, and not all at once.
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
    evaluator : "opf": an OPF picks dispatch, settings and sizes. "rating": the sizes are genes. "pf": all are genes,
        scored by power flows.
    engine : "numba", or "pandapower" to score candidates with pandapower's own solvers.
    seed : the same seed gives the same plan, whatever the workers.
    time_limit, max_evaluations : seconds, and distinct candidates, after which the best plan so far is checked
        and returned. Ctrl-C does the same.
    n_jobs, executor : the number of threads (by default all cores), or a Dask client.
    checkpoint : a file from which the same call resumes.
    progress : whether to show a bar. By default it shows in terminals and notebooks.
    """
    clock = Clock(time_limit)
    search = SearchOptions(
        devices=devices,
        max_devices=max_devices,
        economics=with_budget(economics, budget),
        method=method,
        evaluator=evaluator,
        engine=engine,
        seed=seed,
        max_evaluations=max_evaluations,
        staged=staged,
    )
    study = Study(
        net,
        objective,
        scenarios=scenarios,
        contingencies=contingencies,
        flow_limit=flow_limit,
        loading_margin=loading_margin,
        shedding_price=shedding_price,
        controls=controls,
        violation_price=violation_price,
        commitment=commitment,
        n_jobs=n_jobs,
        executor=executor,
        progress=progress,
    )
    with study._working():
        return study._allocate(search, clock, checkpoint)


def load_plan(path: PathLike) -> Plan:
    """Read a plan that `Plan.save` wrote, in this or any earlier release."""
    return Plan._of(*read_plan(path, Study._unread))
