"""Turns a grid, its states and an objective into the kernels' operating problems, and reads their solutions.

An objective gives a `Formulation`. A `StateTable` crosses its rows with the outages. `builder.build` makes the arrays,
a coupling says how the states depend on one another, and `Problem.solve` returns a `Solution`. All of that
happens in memory, for one chunk of a study (`studies/chunks.py`).
"""

from pp_facts.studies.problem.formulation import Formulation, Growth, OperatingRules
from pp_facts.studies.problem.problem import NO_CHANGE, NetworkChange, Problem
from pp_facts.studies.problem.solution import Solution
from pp_facts.studies.problem.states import StateTable

__all__ = ["NO_CHANGE", "Formulation", "Growth", "NetworkChange", "OperatingRules", "Problem", "Solution", "StateTable"]
