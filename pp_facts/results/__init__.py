"""What a study found, as frozen data. Nothing here solves or searches, which the import contract enforces.

`plan.py` has the figures of a plan, and of a single `Score`. `verification.py` and `business_case.py` have two of their
parts. `summary.py` prints a plan from those figures alone, so a plan always prints the same. `figures.py` has the
name of each, and how it is written.

`analysis/` computes them, and all that takes further solves.
"""
