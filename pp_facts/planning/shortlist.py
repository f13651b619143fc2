"""The candidates that a search may choose from, after any of the papers' site filters."""

from typing import NamedTuple

import numpy as np

from pp_facts.errors import InputError
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.siting import in_minimum_cut, loss_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import Array
from pp_facts.planning.methods import as_method
from pp_facts.planning.options import SearchOptions
from pp_facts.search import GA, HEA, Auto, Method, MinCut, Sensitivity
from pp_facts.search.planning import Planner
from pp_facts.studies.state_set import StateSet


class Shortlist(NamedTuple):
    """The candidates, the method that searches among them, and what a plan should say of both."""

    catalogue: Catalogue
    method: Method | Planner
    is_filtered: bool
    notes: list[str]


def shortlist_of(states: StateSet, search: SearchOptions) -> Shortlist:
    catalogue = Catalogue(states, search.devices, search.economics)
    if not len(catalogue):
        raise InputError(
            "There is no site for these devices: the net has no free line in service. "
            'Pass Candidates(kind, et="trafo"), or a shunt kind.'
        )
    notes = list(catalogue.notes)

    method = as_method(search.method)
    while isinstance(method, MinCut | Sensitivity):
        if isinstance(method, MinCut):
            kept = in_minimum_cut(states, catalogue)
        else:
            kept = _most_sensitive(Sizer(states, catalogue, search.economics), method.count)
        notes.append(f"The {method.name} filter kept {kept.sum()} of {len(kept)} candidates.")
        catalogue = catalogue.subset(kept)
        method = as_method(method.method)

    if search.evaluator != "opf" and isinstance(method, Planner):
        if not isinstance(method, Auto):
            raise InputError(
                'method="exhaustive" cannot list continuous genes. Use evaluator="opf", or a population method.'
            )
        method = HEA() if search.evaluator == "pf" else GA()
        notes.append(f'With evaluator="{search.evaluator}", "auto" runs {type(method).__name__}.')
    return Shortlist(catalogue, method, isinstance(search.method, MinCut | Sensitivity), notes)


def _most_sensitive(sizer: Sizer, count: int) -> Array:
    """Of each group, the `count` candidates that lower the losses most."""
    catalogue = sizer.catalogue
    savings = loss_sensitivities(sizer.states, catalogue)
    if catalogue.is_line.any():  # a higher rating saves no losses
        gains, _ = candidate_sensitivities(sizer, sizer.states.base)
        savings = np.where(catalogue.is_line, gains, savings)
    kept = np.zeros(len(catalogue), bool)
    for members in map(catalogue.members, range(len(catalogue.groups))):
        best_first = members[np.argsort(-savings[members], kind="stable")]
        kept[best_first[:count]] = True
    return kept
