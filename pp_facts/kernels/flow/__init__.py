"""The batched power flow: the voltages of many variants of one grid, at given injections and settings.

It is Newton's method in θ and ln v. All variants share one sparse pattern, so several run in the lanes of one vector
instruction.

1. `tables.py` turns a batch's columns into injections, in the memory of `lanes.py`.
2. `newton.py` iterates, with the devices of `devices.py` and the factors of `lu.py`.
3. `fitness.py` scores the solutions.

After an outage the machines share what is lost (`aftermath.py`), and `sensitivity.py` gives the slopes of what follows.
A batch of branch outages without reactive limits reuses the intact grid's factors (`compensation.py`).
"""
