"""The equipment that a grid owns already, and that an OPF may move: taps, shunts, slack voltages and dclines.

Positions are whole numbers, and the OPF is continuous. So each tap or shunt becomes a control on a spline through its
positions, which `operation/` rounds afterwards.

1. `names.py` reads `controls=`, and `selection.py` finds what that moves.
2. `taps.py` and `shunts.py` tabulate what each position does.
3. `stepped.py` makes controls of the tables.
"""
