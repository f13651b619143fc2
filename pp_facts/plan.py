"""The answer of `allocate`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pp_facts.export.report import write_report
from pp_facts.export.workbook import write_workbook
from pp_facts.files import PathLike
from pp_facts.results.result import PlanResult
from pp_facts.results.storage import save_plan
from pp_facts.results.summary import as_html, as_text


class Plan(PlanResult):
    __doc__ = PlanResult.__doc__

    @classmethod
    def _of(cls, result: PlanResult) -> "Plan":
        return cls(**{column.name: getattr(result, column.name) for column in fields(result)})

    def repeat(self, **changes: Any) -> "Plan":
        """Run the same search again, with any arguments of `allocate` changed."""
        return self._provenance.repeat(changes)

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, with the net, study, seed and versions. `pp_facts.load_plan` reads it."""
        save_plan(self, path)

    def to_excel(self, path: PathLike) -> None:
        """Write the plan's tables as a workbook. Needs the extra `excel`."""
        write_workbook(self, path)

    def to_html(self, path: PathLike, *, futures: Mapping[str, Any] | None = None, brief: bool = False) -> None:
        """Write one self-contained report for those who decide. Its figures need the extra `plot`.

        It shows the NPV in any `futures`, as `in_futures` takes them. A `brief` one leaves out the `alternatives` and
        the `sensitivity`, which take about twice as long as the search did.
        """
        write_report(self, path, futures, brief)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
