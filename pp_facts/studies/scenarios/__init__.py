"""Weighted operating states: load and wind levels, market periods, hourly series, yearly growth."""

from pp_facts.studies.scenarios.states import Scenarios, as_scenarios

__all__ = ["Scenarios", "as_scenarios"]
