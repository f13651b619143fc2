"""Turns a grid, its states and an objective into the kernels' operating problems, and reads their solutions."""

from pp_facts.studies.problem.formulation import Formulation, Growth
from pp_facts.studies.problem.problem import Problem, Solution

__all__ = ["Formulation", "Growth", "Problem", "Solution"]
