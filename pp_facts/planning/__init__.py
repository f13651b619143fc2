"""Choosing a plan: which candidates to build.

The problem
-----------
A plan is a set of candidates, each a kind of device at a site. Its score is that of its best sizes (`investment/`):

    minimise    operating cost over all states  +  the price of the devices
    subject to  at most `max_devices` devices, one to a branch, each `max_count`, and the budget.

Where the objective is not money, the price only breaks ties. Any infeasible plan scores worse than any feasible one.

The method
----------
`loop.choose_plan` is the whole of it: search on a sample of the states, check on all, and grow the sample. A study of
few states is its own sample, and takes one round. A `Round` (`rounds.py`) has these steps:

1. `samples.py` draws the states to search on, and `shortlist.py` numbers and filters the candidates.
2. A method from `search/` asks a `PlanEvaluator` (`evaluator.py`) for the scores of plans. A population method goes
   through `genomes/`, and `pandapower_engine.py` scores by pandapower's own solvers.
3. If a gap is asked for, `branch_and_bound.py` closes it with the bounds of `bound/`.
4. `final_evaluation.py` sizes the best plan with care, drops idle devices, and solves all states with it.

With `staged=True`, `staging.py` runs that loop for several spans of years, and `build_years.py` chooses the years.

Afterwards `relaxed_limits.py` finds what the ranges, the counts and the budget have cost the answer.

`options.py` and `methods.py` hold the arguments. Every score passes through the `EvaluationCache` (`cache.py`), which
counts it, looks at the `Clock` (`clock.py`), and keeps it in any checkpoint (`checkpoint.py`, `identity.py`). A score
depends on its arguments alone, never on earlier calls. That is why workers and checkpoints cannot change an answer.
"""
