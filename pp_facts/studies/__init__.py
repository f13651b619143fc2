"""What is asked: a net, an objective and the states in which it is judged.

The problem
-----------
A study puts one number on a network, its operating cost:

    cost = Σ states  weight · (the optimum of that state's OPF)

A state is a scenario, in normal operation or after one outage. Its weight is its share of the hours, or of their
present value where the study spans years. A transfer or a loadability counts each scenario by its worst state instead.

The method
----------
1. `definition.py` checks and freezes the arguments, among them `scenarios/` and an objective from `objectives/`.
2. `formulator.py` has the objective formulate the scenarios, and `problem.py` is the interface to the OPFs of all
   states. They are held at once (`in_memory.py`). Where that would take too much memory, they are solved a chunk at a
   time (`chunks.py`), each from its nearest neighbour (`warm_starts.py`). Storage ties them together, and is
   scheduled around those solves (`storage/`).
3. A `StateSet` (`state_set.py`) is those states with their weights and their base case, the solution without a plan.
   It is the value that everything above this package is given. `sampling.py` draws a smaller one that stands for it.
   Where devices are built in different years, `staged_solution.py` puts their solutions together.

`findings.py` says what in the net could mislead a study, and `size.py` refuses one that is too large. `plain_data.py`
stores the arguments, and `reliability.py` gives a transfer its capacity margin.
"""
