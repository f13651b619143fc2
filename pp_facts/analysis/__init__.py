"""What a solution says, and what takes further solves.

`evaluation.py` reads one solution of a study's states: its tables (`state_table.py`, `security.py`), and its replay
through pandapower's own power flow (`replay.py`, `outage_replay.py`).

`appraisal.py` turns the answer of a search into the figures of `results/`, once. It has the `reason.py` for the answer,
says which of the search's limits bind (`binding_notes.py`), and checks a plan from reduced hours on `all_hours.py`.

Any later question starts from a `SolvedPlan` (`solved_plan.py`): the plan's own study, candidates, prices and budget,
with its devices. So none can forget an option. `plan.py` offers each as an attribute:

| question | file |
|---|---|
| Does it pay, and what changes in a year? | `business.py`, `cash_flows.py`, `indicators.py` |
| What does each device add? | `contributions.py` |
| Would taps and shunts do the same for free? | `existing_equipment.py` |
| Would lines do better? | `alternatives.py` |
| What if prices, load or fuel are otherwise? | `sensitivity.py` |
| Could another plan be better? | `optimality_gap.py` |

`years.py` knows which devices exist in which year, and interpolates the years that were not studied.
`given_plan.py` scores a plan that the user has chosen.
"""
