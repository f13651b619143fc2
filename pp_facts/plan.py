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
    __doc__ = PlanResult.__doc__

    @classmethod
    def _of(cls, result: PlanResult, solved: SolvedPlan) -> "Plan":
        return cls(**vars(result), _solved=solved)

    @property
    def study(self) -> "Study":
        """The study that it answers."""
        return cast("Study", self._solved.study)

    def repeat(self, **changes: Any) -> "Plan":
        """Run the same search again, with any arguments of `allocate` changed.

        The budget stays, also under other `economics`, unless those or `budget` state one. `budget=None` lifts it.
        With `waive="unsecurable"`, the waivers are found anew.
        """
        solved = self._solved
        workers = {"n_jobs": solved.asked.n_jobs, "progress": solved.asked.progress}
        of_study, of_search = split_arguments({name: own for name, own in workers.items() if own is not None} | changes)
        arguments = solved.unsettled | of_study
        study = self.study.replace(**arguments) if arguments else self.study
        return study.allocate(**solved.search.arguments(**of_search))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, with the net, study, seed and versions. `pp_facts.load_plan` reads it."""
        save_plan(self, path)

    def to_excel(self, path: PathLike, *, futures: Mapping[str, Any] | None = None, brief: bool = False) -> None:
        """Write all that `to_html` does but the pictures, and the plan's tables in full. Needs the extra `excel`."""
        write_workbook(self, path, None if futures is None else self.in_futures(futures), brief)

    def to_html(self, path: PathLike, *, futures: Mapping[str, Any] | None = None, brief: bool = False) -> None:
        """Write one self-contained report for those who decide. Its figures need the extra `plot`.

        It shows the NPV in any `futures`, as `in_futures` takes them. A `brief` one leaves out the `alternatives` and
        the `sensitivity`, which take about three times as long as the search did.
        """
        write_report(self, path, None if futures is None else self.in_futures(futures), brief)

    def __repr__(self) -> str:
        return as_text(self, self._returns)

    def _repr_html_(self) -> str:
        return as_html(self, self._returns)
