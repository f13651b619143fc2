"""Refuses a study that could not be solved, before it takes all memory."""

from pp_facts.errors import InputError, counted

# More would take hours of work for each plan, and gigabytes of figures.
_MOST_STATES = 20_000_000
_MOST_NODES = 2_000_000_000


class StudyTooLarge(InputError):
    pass


def check_size(n_scenarios: int, n_outages: int = 0, n_nodes: int = 0) -> None:
    n_states = n_scenarios * (1 + n_outages)
    if n_states > _MOST_STATES or n_states * n_nodes > _MOST_NODES:
        of_buses = f" of {n_nodes:,} buses" if n_nodes else ""
        raise StudyTooLarge(
            f"This study is too large: {counted(n_scenarios, 'scenario')} and {counted(n_outages, 'outage')} make "
            f"{n_states:,} states{of_buses}. The most is {_MOST_STATES:,} states, and {_MOST_NODES:,} buses in all. "
            "Pass fewer hours, years or draws, as from Scenarios.reduce, or list the outages that matter."
        )
