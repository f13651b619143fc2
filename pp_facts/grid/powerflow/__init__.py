"""Power flows of a net with devices: the voltages at which every bus balances and every set-point holds.

Newton's method solves the buses. An outer iteration (`regulation.py`) finds the settings that depend on the solution.

- `run.py` is `runpp`: `devices.py` edits pandapower's matrices, and `result_tables.py` writes the results.
- `batch.py` solves many variants of one net in the kernels, with `batch_outages.py` and `batch_regulation.py`.
- `replay.py` checks an OPF: an `operating_point.py` goes into a copy of the net, pandapower solves that, and
  `inspection.py` compares.
"""
