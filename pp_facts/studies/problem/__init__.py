"""Turns a grid, its states and an objective into the kernels' operating problems, and reads their solutions."""

from .formulation import Formulation, Growth
from .problem import Problem, Solution

__all__ = ["Formulation", "Growth", "Problem", "Solution"]
