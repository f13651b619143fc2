"""Which studies have a bound: those where the relaxed OPF holds all that a plan can do."""

import numpy as np

from pp_facts.elements.control_models import IS_SERIES, SCALES_REACTANCE, TAP
from pp_facts.investment.catalogue import Catalogue
from pp_facts.kernels.records import SETTLED_ACCURACY, Array
from pp_facts.planning.bound.pieces import ACTS_ANYWHERE
from pp_facts.studies.state_set import StateSet


def refutes(states: StateSet, merit: float, lower: float) -> bool:
    """Whether a plan of this merit beats its own bound, which must then come from a local optimum."""
    # Prices are read at some ratings only, so a bound may miss a plan's gain by a thousandth.
    return lower - merit > 1e-3 * (states.base_cost.cost - merit) + SETTLED_ACCURACY * states.scale


def why_no_bound(states: StateSet, catalogue: Catalogue) -> str:
    """Empty if there is one."""
    return why_not_in(states) or _why_not_with(states, catalogue)


def why_not_in(states: StateSet) -> str:
    """Whatever the candidates."""
    objective = states.objective
    if not objective.solved_by_opf or objective.has_own_state_costs or objective.per_investment:
        return "the objective is not what the OPF minimises"
    if not states.base.feasible.all():
        return "the net is infeasible without devices"
    if states.problem.reschedules or states.problem.rules.secured is not None:
        return "no single OPF holds a state together with its outages"
    if states.problem.rules.storages:
        return "storage ties the states together"
    if states.grid.interfaces:
        return "the relaxed OPF does not keep interfaces"
    if states.base.figures.violations.any():
        return "the net breaks limits at a price"
    return ""


def _why_not_with(states: StateSet, catalogue: Catalogue) -> str:
    """Each branch must be cut into a piece for each of its candidates."""
    if catalogue.is_line.any():
        return "an OPF cannot reinforce a line in part"
    if catalogue.has_profiles:
        return "the relaxed OPF does not let a plant follow its profile"
    controls = catalogue.controls(range(len(catalogue)))
    series = controls[IS_SERIES[controls["model"]]]
    at_an_end = series[~ACTS_ANYWHERE[series["model"]]]
    if len(_repeated(2 * at_an_end["site"] + at_an_end["at_to"])):
        return "two candidates inject a series voltage at the same end of a branch"
    if len(_repeated(series["site"][SCALES_REACTANCE[series["model"]]])):
        return "two candidates compensate the same branch"
    shared = _repeated(series["site"])
    existing = states.grid.controls
    branches = states.grid.branches[shared]
    if np.isin(existing["site"][existing["model"] == TAP.code], shared).any():
        return "a transformer with a moving tap has several candidates"
    if (branches["z_from"] != branches["z_to"]).any():
        return "an asymmetric branch has several candidates"
    return ""


def _repeated(numbers: Array) -> Array:
    return np.flatnonzero(np.bincount(numbers) > 1)
