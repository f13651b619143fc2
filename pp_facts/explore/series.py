"""Several searches in a row."""

from typing import Any

from pp_facts.errors import InputError
from pp_facts.plan import Plan
from pp_facts.study import Study
from pp_facts.termination import INTERRUPTED


def refuse_a_checkpoint(function: str, arguments: dict[str, Any]) -> None:
    if "checkpoint" in arguments:
        raise InputError(f"A checkpoint belongs to one search, and {function} runs several. Leave it out.")


def one_of_a_series(study: Study, **arguments: Any) -> Plan:
    """Ctrl-C ends one search with its best plan so far. It must end a series of them too."""
    plan = study.allocate(**arguments)
    if plan.standing_detail == INTERRUPTED:
        raise KeyboardInterrupt
    return plan
