"""The answer of `allocate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.analysis.solved_plan import SolvedPlan
from pp_facts.export.plan_file import save_plan
from pp_facts.export.report import write_report
from pp_facts.export.workbook import write_workbook
from pp_facts.files import PathLike
from pp_facts.results.plan import PlanResult
from pp_facts.results.summary import as_html, as_text
from pp_facts.studies.definition import split_arguments

if TYPE_CHECKING:
    from pp_facts.study import Study


@dataclass(frozen=True, repr=False, eq=False)
class Plan(AnalysedPlan):
    """What to build, and what it brings. `allocate` returns it.

    A plan is frozen. Some attributes take further solves when they are first read, but none changes what the plan
    prints or stores. Only `verify` does.

    Attributes:
        devices: a row for each device: `kind`, `et`, `element`, `site`, `rating_mvar`, `investment`, the range to
            build, and its settings in the first state. A staged plan has a `build_year` too, counted from 0.
        objective: its value with the plan, in `unit`. One that is money includes the investment as an hourly charge,
            and is a mean over the years studied. It is NaN if the plan is infeasible.
        base_objective: the same without the plan.
        objective_name: such as "cost".
        unit: that of the objective.
        feasible: whether every state is inside all limits, and pandapower's replay agrees.
        verification: what that replay found.
        standing: how sure the search is.
        standing_detail: a few more words on that.
        reason: why nothing is built, or which limits are broken.
        notes: what else to know, such as a range that binds, and the findings about the net.
        method: the name of the search.
        evaluations: the number of plans that were scored.
        seconds: the time that it took.
        history: the best objective along the way. Where the search optimises another quantity, such as a TTC less its
            losses, that is the column `fitness`.
        runners_up: the next best plans. Over several years, a plan's figure here and in `history` is this plan's plus
            their difference in NPV, as a level amount per hour.
        search_objective: where genes hold ratings or settings, what the best feasible genome reached by itself.
        versions: those of the packages that made the plan.
    """

    @classmethod
    def _of(cls, result: PlanResult, solved: SolvedPlan) -> "Plan":
        return cls(**vars(result), _solved=solved)

    @property
    def study(self) -> "Study":
        """The study that it answers."""
        return cast("Study", self._solved.study)

    def repeat(self, **changes: Any) -> "Plan":
        """Run the same search again. The `changes` are any arguments of `allocate`.

        The budget stays, also under other `economics`, unless those or `budget` state one. `budget=None` lifts it. With
        `waive="unsecurable"`, the waivers are found anew. A `time_limit` and a `checkpoint` belong to one run, and are
        not kept.
        """
        solved = self._solved
        workers = {"n_jobs": solved.asked.n_jobs, "progress": solved.asked.progress}
        of_study, of_search = split_arguments({name: own for name, own in workers.items() if own is not None} | changes)
        arguments = solved.unsettled | of_study
        study = self.study.replace(**arguments) if arguments else self.study
        return study.allocate(**solved.search.arguments(**of_search))

    def save(self, path: PathLike) -> None:
        """Write the plan to `path` as JSON, with its net, study, seed and versions. `pp_facts.load_plan` reads it."""
        save_plan(self, path)

    def to_excel(self, path: PathLike, *, futures: Mapping[str, Any] | None = None, brief: bool = False) -> None:
        """Write a workbook to `path`. It needs the extra `excel`. `futures` and `brief` are those of `to_html`.

        The sheet "Report" has the words and tables of that report. Each of the plan's tables also has a sheet, in full.
        A table that is too long for Excel continues on numbered sheets.
        """
        write_workbook(self, path, None if futures is None else self.in_futures(futures), brief)

    def to_html(self, path: PathLike, *, futures: Mapping[str, Any] | None = None, brief: bool = False) -> None:
        """Write a self-contained report to `path`, for those who decide. Its pictures need the extra `plot`.

        It shows the NPV in any `futures`, as `in_futures` takes them. A `brief` report leaves out the `alternatives`
        and the `sensitivity`, which take about three times as long as the search did. The pictures show an infeasible
        state if there is one, or else the state in which the plan gains most.
        """
        write_report(self, path, None if futures is None else self.in_futures(futures), brief)

    def __repr__(self) -> str:
        return as_text(self, self._returns)

    def _repr_html_(self) -> str:
        return as_html(self, self._returns)
