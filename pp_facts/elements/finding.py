"""Something doubtful in a net, as `check` lists it and an importer stores it."""

from typing import NamedTuple

from pp_facts.errors import listed

# No study runs; a result may rest on an artefact; worth knowing.
ERROR = "error"
WARNING = "warning"
NOTE = "note"


class Finding(NamedTuple):
    """A row of the table that `check` returns."""

    severity: str
    table: str
    rows: list[int]
    finding: str
    assumed: str
    remedy: str

    def __str__(self) -> str:
        where = f"net.{self.table} {'rows' if len(self.rows) > 1 else 'row'} {listed(self.rows, 5)}: "
        where = where if self.rows and not self.finding.startswith("net.") else ""
        assumed = f" Assumed: {self.assumed}." if self.assumed else ""
        return f"{self.severity.capitalize()}: {where}{self.finding}.{assumed} {self.remedy}."
