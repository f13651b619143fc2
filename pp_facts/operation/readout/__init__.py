"""What a solved state says, from its variables and multipliers.

- `binding.py`: the limits that bind or are broken, with their shadow prices.
- `market.py`: nodal prices, surpluses and contract charges.
- `rents.py`: what each congested branch or interface earns.
- `figures.py`: a few figures for each state, such as losses, curtailment and congestion rent.
- `equipment.py`: where taps, shunts and HVDC links have moved, and what each move is worth.
- `contingency_analysis.py`: the power flow after each outage of a preventive study.
- `diagnosis.py`: why a state is infeasible. It confirms a cause by solving again without it (`lifted_limits.py`).
"""
