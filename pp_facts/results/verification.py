"""The outcome of a replay through pandapower's own power flow."""

from dataclasses import dataclass

from pp_facts.results.tables import as_card
from pp_facts.units import TOLERANCE_PU


@dataclass(frozen=True, repr=False)
class Verification:
    """What pandapower's power flow found in the states that it replayed, per unit.

    `mismatch` is the largest difference from the solver's voltages and powers, and `violation` the largest
    excess over a limit, which `worst` names. `states` of `of_states` were replayed. In a preventive study,
    so were `outages` of the `of_outages` in all states. Limits that the result lists as `unsecured` do not count.
    """

    mismatch: float
    violation: float
    worst: str
    states: int
    of_states: int
    outages: int = 0
    of_outages: int = 0

    @property
    def passed(self) -> bool:
        """Whether states were replayed, and both figures are within 1e-5 pu."""
        return self.states > 0 and max(self.mismatch, self.violation) <= TOLERANCE_PU

    def __bool__(self) -> bool:
        return self.passed

    def _repr_html_(self) -> str:
        return as_card(repr(self))

    def __repr__(self) -> str:
        if not self.states:
            return "not replayed: there is no solution to check"
        scope = f" in {self.states} of {self.of_states} states" if self.of_states > 1 else ""
        if self.of_outages:
            scope += f"{' and' if scope else ''} after {self.outages:,} of {self.of_outages:,} outages"
        figures = f"mismatch {self.mismatch:.0e} pu, violation {self.violation:.0e} pu"
        worst = f"; {self.worst}" if self.worst else ""
        return (
            f"verified by pandapower{scope} ({figures})"
            if self.passed
            else f"FAILED pandapower's replay{scope} ({figures}{worst})"
        )
