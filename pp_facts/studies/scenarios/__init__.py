"""Weighted operating states: load and wind levels, market periods, hourly series, yearly growth.

A table that someone has typed or exported must become exact values for one net. What could mean two things is refused.

1. `files.py` finds the table in a file, and `profiles.py` in the net's own time series. MATPOWER's change
   tables come from `formats/change_table_loads.py`.
2. `table.py` checks it, by `columns.py`, `cells.py`, `times.py`, `durations.py` and `extra_rows.py`.
3. `states.py` holds the result, a `Scenarios`. `reduce.py` shortens a long one, by clusters of `features.py`.
4. `resolve.py` gives the values for the elements of a net, with `groups.py` for factors on many of them. `write.py`
   puts one state into its tables.
"""

from pp_facts.studies.scenarios.states import Scenarios, as_scenarios

__all__ = ["Scenarios", "as_scenarios"]
