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
from pp_facts.investment.candidates import DevicesLike
from pp_facts.investment.economics import Economics
from pp_facts.plan import Plan
from pp_facts.planning.clock import Clock
from pp_facts.planning.methods import MethodLike
from pp_facts.planning.options import DEFAULT_ECONOMICS, SearchOptions, with_budget
from pp_facts.results.tables import findings_table
from pp_facts.studies.definition import ContingenciesLike, ObjectiveLike, ScenariosLike
from pp_facts.studies.findings import net_findings
from pp_facts.study import Study

if TYPE_CHECKING:
    from distributed import Client


def check(net: pandapowerNet, flow_limit: str = "current") -> pd.DataFrame:
    """List what in the `net` could mislead a study. The net is not changed.

    The table has a row for each finding, and none for a clean net. Its columns are `severity`, `table`, `rows`,
    `finding`, what a study has `assumed`, and the `remedy`. An "error" stops every study. A "warning" can make its
    result an artefact, and a "note" is worth knowing. `flow_limit` is that of `allocate`.

    It looks for the following, and a study then does what is stated:

    - a bus without voltage limits (NaN, or pandapower's 0 and 2): assumes 0.9 to 1.1 pu, widened to the bus's set-point
      and to its voltage in the net's own power flow.
    - a branch without `max_loading_percent` or a rating; `in_ka` on a switch without impedance: sets no limit there.
    - a dcline with `p_mw=0`: runs it only from `to_bus` to `from_bus`, as pandapower does, unless `controls` frees it.
    - a dispatched unit or a dcline without a limit on P or Q: leaves it unlimited. If the base case then runs it at
      five times the net's whole schedule, no device is offered.
    - a placeholder rating, such as 99.999 or 9,900 MVA: keeps the limit, and rates a series device there by its
      operating current.
    - a range of zero, or a crossed one: keeps the first, and refuses the second.
    - several slacks in one island: lets one hold the angle, as pandapower's OPF does, and dispatches the others.
    - an ext_grid without cost or `max_p_mw`, where others have costs: takes its power for free.
    - a slack whose held voltage costs over 0.1 % of the objective: keeps it held, so a device may be bought to do its
      work.
    - an impedance below 5·10⁻⁶ pu on 100 MVA: keeps it, though it can hinder convergence.
    - a base case far from the net's own power flow: a voltage off by 0.12 pu, half the demand redispatched, or losses
      halved or doubled: counts gains from the base case, which is an OPF.
    """
    check_is_net(net)
    check_flow_limit(flow_limit)
    return findings_table(net_findings(net, flow_limit))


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

    Args:
        net: a pandapower net, with costs, ratings and limits as for an OPF. `check` says what it lacks.
        objective: what to improve. "cost" is the generation cost less the demand's benefit, per hour, and "welfare" its
            negative. "redispatch" is the cost of leaving the schedule. The others are "losses" in MW,
            "voltage_deviation", "loadability" and "security". It can also be a `Redispatch`, `Transfer`, `Hosting` or
            `Weighted`, a function of the solved state to minimise, or an `Objective`.
        devices: kinds by name, or `Candidates`. By default a TCSC, TCPST or UPFC on any line, and an SVC at any bus.
        max_devices: the most devices to build. A plan has fewer if no more pay.
        economics: prices and financing. None makes devices free. If the objective is not money, prices only count
            against the budget and break ties.
        budget: the most that the plan may cost.
        staged: build each device in the year that is best for the NPV. Otherwise all are built in the first.
        scenarios: the operating states with their weights: `Scenarios`, a DataFrame, or a CSV or Excel file. By default
            the net's one state stands for the whole year.
        contingencies: the outages: a preset such as "n-1", a list of (table, index), or `Contingencies`.
        loading_margin: the share by which all load and generation must be able to rise in every state. It is a margin
            of voltage stability, so only voltage and reactive limits apply to the raised state.
        shedding_price: money per MWh at which normal states may shed load. By default they may not.
        flow_limit: what a branch's rating limits: the "current", as in pandapower, or the "apparent" power.
        controls: the existing equipment that may move in each state: "all", or a list of "taps", "shunts",
            "slack_voltage" and "dclines". A trafo, trafo3w or shunt with `controllable=True` always moves.
        violation_price: money per MVA and hour for breaking a limit that no dispatch can keep. By default such a state
            is infeasible. A preventive study has a default for the limits after its outages.
        commitment: with "fixed", every unit in service runs at its `min_p_mw` or more. With "relaxed" it may run
            anywhere from zero, on the convex hull of its cost.
        method: the search: "auto", "exhaustive", "ga", "ep", "pso", "hea", "iep", "ts", "tssa", "random", "mincut",
            "sensitivity", or an object from `pp_facts.search`.
        evaluator: what the genes of a population method hold. With "opf" they hold kinds and sites, and an OPF picks
            the rest. With "rating" they hold the sizes too. With "pf" they hold everything, and power flows score them.
        engine: "numba", or "pandapower" to score plans by pandapower's solvers. That is for checking and timing ours.
            pandapower's OPF cannot move a device, so the settings come from genes or from our OPF. It also leaves out
            angle and VCPI limits and capability curves, and gives both ends of a branch the lower limit. The final plan
            meets all limits with either engine.
        seed: the same seed gives the same plan, for any number of workers.
        time_limit: seconds after which the best plan so far is checked and returned. Ctrl-C does the same.
        max_evaluations: the number of distinct plans after which the search stops in the same way.
        n_jobs: the number of threads or processes. By default there is one for each core.
        executor: a Dask client, to share the work among several machines.
        checkpoint: a file from which the same call resumes.
        progress: whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns:
        The plan. If none is feasible, its `feasible` is false and its `reason` says why.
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
    """Read the plan that `Plan.save` wrote to `path`, in this or any earlier release."""
    return Plan._of(*read_plan(path, Study._unread))
