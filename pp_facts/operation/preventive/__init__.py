"""Preventive security: one dispatch that survives each outage.

Few pairs of an outage and a limit bind. So the OPF is solved, the outages are swept by AC power flows, the pairs that
are broken become linear rows of the OPF, and that is repeated until the rows agree with the power flows.

- `securing.py` has the rounds, and `pace.py` their damping and their end.
- `state.py` has the limits after outages, and `headroom.py` the room that a large grid keeps below its voltage limits.
- `sweep.py` runs the power flows, `survey.py` finds what they break, and `linearisation.py` gives their slopes.
- `working_set.py` chooses the pairs, `verdicts.py` prices them, `model.py` makes rows of them, and `steps.py` solves.

After an outage:

- Units keep their active power. What is lost is shared as `balancing.py` says.
- Machines hold their voltage until they reach a reactive limit, as in `runpp(enforce_q_lims=True)`.
- Taps and shunts stay. A controllable device may take a new setting (`devices.py`, `../reactions.py`).
- The smaller part of a split grid is lost (`operation/outage_cases.py`).
"""
