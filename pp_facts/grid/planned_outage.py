"""What a scenario leaves of the grid: elements are out for maintenance, not yet built, or retired."""

from dataclasses import dataclass

from pp_facts.kernels.records import Array

Element = tuple[str, int]


@dataclass(frozen=True, eq=False)
class PlannedOutage:
    """All scenarios that leave the same grid share one, which may take nothing out. Its `number` labels them.

    Attributes
    ----------
    elements : those that the scenarios take out of service.
    gone : these, and all that is left without supply.
    on, energised, alive : by branch, node and injection: it runs.
    stand_ins : by injection: it is the slack of an island that has no other.
    shunt : by node: the admittance that is out of service.
    controls, resting_steps : positions among the grid's controls: of the devices that are out, and of such shunts.
    held : the voltages that the other devices hold, by node.
    """

    number: int
    elements: tuple[Element, ...]
    gone: frozenset[Element]
    on: Array
    energised: Array
    alive: Array
    stand_ins: Array
    shunt: Array
    controls: list[int]
    resting_steps: list[int]
    held: dict[int, float]
