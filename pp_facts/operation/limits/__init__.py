"""Limits in the OPF of one state: which may be broken, which are added, and what a solve has found of them.

`operation/pairs.py` numbers them. A contingency constraint is a pair of an outage and a limit, and a limit of the
normal state a pair without an outage.

- `names.py` gives pairs the net's names and units.
- `violations.py` lets a state break the limits that it cannot keep, at the violation price.
- `additions.py` passes further limits and costs to the kernels' OPF, such as those of `interfaces.py`.
- `security.py` is what a solved state knows about its pairs, `cuts.py` its linear model of them, and `reactions.py`
  its devices' settings after outages.
"""
