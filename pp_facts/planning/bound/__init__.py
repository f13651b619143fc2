"""What no plan can beat.

A plan's *merit* is its operating cost, plus its price where the objective is money. With y = 1 for each candidate that
is built, and 0 for the others, the best plan solves

    minimise    Σ states weight·cost(u) + Σ candidates y·price(rating)
    subject to  each setting u within y times its range,   Σ y ≤ max_devices,   each max_count,   the budget.

Three steps make that one OPF a state. None can raise the minimum.

1. Each price gives way to a line that never exceeds it (`price_lines.py`).
2. y gives way to a weighted mean, over the states and the device's parts, of the share of its range that it uses. So
   does the rating. That mean never exceeds the largest share.
3. The counts and the budget move into the cost, each with a multiplier.

What is left is an OPF with a device at every site, and a price on each setting (`relaxation.py`). Any weights and
multipliers give a bound, as far as that OPF's optimum is global, and `bounder.py` looks for good ones. Deciding some
candidates gives a tighter bound for the plans that are left, and `branch_and_bound.py` goes through such sets.
"""
