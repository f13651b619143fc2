"""The batched power flow: the voltages of many variants of one grid, at given injections and settings.

It is Newton's method in θ and ln v. All variants share one sparse pattern, so several run in the lanes of one vector
instruction.

1. `tables.py` turns a batch's columns into injections, in the memory of `lanes.py`.
2. `newton.py` iterates, with the devices of `devices.py` and the factors of `lu.py`.
3. `fitness.py` scores the solutions.

An outage reuses the intact grid's factors: `compensation.py` for its flows, and `sensitivity.py` for their slopes.
"""
