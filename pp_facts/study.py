"""`Study`: a net and a question, and the three things that can be done with them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pandapower import pandapowerNet

from pp_facts.analysis.appraisal import appraise
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.analysis.given_plan import PlanScorer
from pp_facts.analysis.solved_plan import Asked
from pp_facts.errors import counted, listed, warn_user
from pp_facts.files import PathLike
from pp_facts.grid.findings import NO_RATINGS
from pp_facts.investment.candidates import Candidates, DevicesLike
from pp_facts.investment.economics import Economics
from pp_facts.plan import Plan
from pp_facts.planning.cache import EvaluationCache
from pp_facts.planning.checkpoint import Checkpoint
from pp_facts.planning.clock import Clock
from pp_facts.planning.methods import MethodLike
from pp_facts.planning.options import DEFAULT_ECONOMICS, SearchOptions, with_budget
from pp_facts.planning.staging import choose_with_years
from pp_facts.results.plan import Score
from pp_facts.results.tables import as_card
from pp_facts.studies.definition import ObjectiveLike, StudyDefinition
from pp_facts.studies.findings import warn_of
from pp_facts.studies.plain_data import study_to_dict
from pp_facts.studies.state_set import StateSet

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyDefinition):
    """A net and a question, checked and frozen. It takes the arguments of `evaluate`, and each is an attribute.

    It has its own copy of the net, so later changes to yours do not reach it. It solves its base case when that is
    first needed, and keeps it for all later calls.
    """

    if TYPE_CHECKING:

        def __init__(self, net: pandapowerNet, objective: ObjectiveLike = "cost", **options: Any) -> None: ...

    def __post_init__(self, net: pandapowerNet) -> None:
        super().__post_init__(net)
        asked_to_move = self._grid.with_controls(self.controls).stepped.movers  # it warns of those that cannot
        held = self._problem.grid.held_shunts
        if lost := [mover.element for mover in asked_to_move if mover.table == "shunt" and mover.element in held]:
            warn_user(f"net.shunt rows {listed(lost)} are lost in outages, and so stay as set.")

    @classmethod
    def _unread(cls, net: pandapowerNet, **options: Any) -> "Study":
        """A stored plan's. Its net is read when first needed, so the plan opens even if a later check refuses that."""
        study = object.__new__(cls)
        vars(study).update(vars(StudyDefinition(net, **options)))
        return study

    @property  # type: ignore[misc]
    def net(self) -> pandapowerNet:
        """A copy of the net. To study a changed one, pass it to `replace`."""
        return self._grid.net_as_given()

    def replace(self, **changes: Any) -> "Study":
        """A study like this one, with `changes` to any of its arguments, `net` among them."""
        return Study(**self._arguments | changes)

    def evaluate(
        self, *, n_jobs: int | None = None, executor: "Client | None" = None, progress: bool | None = None
    ) -> Evaluation:
        """The net as it stands. The arguments are those of `pp_facts.evaluate`, and by default the study's own."""
        with self._working(n_jobs, executor, progress):
            states = StateSet.of(self)
        # A net without ratings is a usual point of comparison, and nothing is bought here.
        warn_of([found for found in states.findings if found.finding != NO_RATINGS])
        result = Evaluation(states, states.base)
        result.figures  # noqa: B018  (a user's objective should fail here, not when it is read)
        return result

    def allocate(
        self,
        devices: DevicesLike | None = None,
        *,
        max_devices: int = 3,
        economics: Economics | None = DEFAULT_ECONOMICS,
        budget: float | None = None,
        staged: bool = False,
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
        """Which devices to build, where and how large. The arguments are those of `pp_facts.allocate`."""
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
        with self._working(n_jobs, executor, progress):
            return self._allocate(search, Clock(time_limit), checkpoint, n_jobs=n_jobs, progress=progress)

    def _allocate(self, search: SearchOptions, clock: Clock, checkpoint_path: PathLike | None, **workers: Any) -> Plan:
        search.check_against(self)

        # The base case: every state without a plan.
        states = search.states_of(self)
        warn_of(states.findings)
        checkpoint = None if checkpoint_path is None else Checkpoint(checkpoint_path, states, search)
        clock.note_set_up(states.study._base_seconds)

        with EvaluationCache(clock, search.max_evaluations, checkpoint) as cache:
            # Search, size the best plan, and solve every state with it.
            choice = choose_with_years(states, search, cache)
            # Replay it through pandapower, and work out its figures.
            return Plan._of(*appraise(choice, search, Asked(self._waives_unsecurable, **workers), cache))

    def score(
        self, devices: Iterable[tuple[str | Candidates, Any]], economics: Economics | None = DEFAULT_ECONOMICS
    ) -> Score:
        """The `objective`, `gain` and `investment` of these devices at their best sizes, and if they are `feasible`.

        Each is (kind, site), such as ("tcsc", 4) for line 4, ("tcpst", ("trafo", 0)) or ("svc", 7) for bus 7. A
        `Candidates` in place of the kind gives other ranges. The sizes keep within any budget of the `economics`.
        Nothing is replayed and no table is made, so an optimiser of your own can call it in a loop.
        """
        with self._working():
            scorer = vars(self).get("_scorer")
            if scorer is None or scorer.economics != economics:
                scorer, earlier = PlanScorer(self, economics), scorer
                vars(self)["_scorer"] = scorer
                warn_of([] if earlier else scorer.findings)
            return scorer.score(devices)

    def _repr_html_(self) -> str:
        return as_card(repr(self))

    def __repr__(self) -> str:
        options = study_to_dict(self)
        del options["objective"], options["scenarios"]
        if self.contingencies is not None:
            outages = self.contingencies.outages
            which = outages if isinstance(outages, str) else counted(len(list(outages)), "outage")
            options["contingencies"] = f"{which}, {self.contingencies.security}"
        parts = [f"{len(self._net.bus):,} buses", counted(len(self.scenarios), "scenario")]
        parts += [f"{name}={value!r}" for name, value in options.items() if value is not None]
        return f"Study({self.objective.name}: {', '.join(parts)})"
