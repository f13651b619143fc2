"""Limits as data: which one is meant, by how much it is broken, and what that costs.

A contingency constraint is a pair of an outage and a limit. A limit of the normal state is a pair without an outage.

- `keys.py` holds such pairs as records, and `names.py` gives them the net's names and units.
- `violations.py` lets a state break the limits that it cannot keep, at the violation price.
- `additions.py` passes further limits and costs to the kernels' OPF.
- `security.py` is what a solved state knows about its pairs, and `reactions.py` its devices' settings after outages.
"""
