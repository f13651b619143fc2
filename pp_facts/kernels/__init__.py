"""The solvers, compiled by numba, on plain arrays. They know nothing of pandapower.

A search solves thousands of problems on one grid. So the sparse pattern is analysed once, and a solve allocates nothing
and releases the GIL.

- `records.py` defines a problem, `solvers.py` solves one, and `views.py` names the parts of a solution.
- `opf/` is the interior point, on `pattern.py` and `ldl.py`. `flow/` is the batched Newton power flow.
- `devices.py` has the device equations, which `jets.py` differentiates. `steps.py` adds taps and stepped shunts.
- `cuts.py` solves the small linear programme of the sizing.
- `jit.py` and `simd.py` say how all this is compiled.
"""
