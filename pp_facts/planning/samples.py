"""Which states a search works on. Both samples come from `studies/sampling.py`.

- The *search sample* has a few dozen states. The default method scores its hundreds of plans there.
- The *finalists' sample* ranks and sizes the best few of them. It is all states, unless even that is too dear, as for a
  year or a national grid with all its outages. Then it has a few hundred.
"""

from dataclasses import dataclass

import numpy as np

from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.kernels.records import Array
from pp_facts.planning.bound.validity import why_not_in
from pp_facts.planning.methods import gap_asked_by
from pp_facts.planning.options import SearchOptions
from pp_facts.search import Auto, Exhaustive
from pp_facts.studies.problem import StudySolution
from pp_facts.studies.sampling import draw_sample
from pp_facts.studies.state_set import StateSet
from pp_facts.studies.warm_starts import like_groups


@dataclass(frozen=True)
class SampleSettings:
    # The search sample has so many nodes, which makes a score take some 50 ms, but within these numbers of states.
    search_nodes: int = 1500
    search_states: tuple[int, int] = (12, 40)
    # A second sample has so many more. That triples the smallest, which errs most, for a quarter of the search's work.
    added_states: int = 24
    # A sample that keeps more of the states saves less than scoring its finalists again costs.
    largest_share: float = 2 / 3
    # States are compared by the gains of so many candidates: every fifth of the best, since neighbours are alike.
    compared_candidates: int = 40
    # The finalists' sample has this share of the states or this work, so that sizing a few plans there takes about as
    # long as solving all states once. A hundred states put the gain within a percent.
    finalists_share: float = 0.04
    finalists_work: float = 1.5e5
    finalists_states: tuple[int, int] = (100, 400)


SETTINGS = SampleSettings()


def finalists_sample(states: StateSet, search: SearchOptions, required: Array) -> StateSet:
    """States are drawn by what their limits cost, in the order of their dearest limit, so that each gets its share."""
    problem = states.problem
    is_a_sum = states.objective.solved_by_opf and not states.objective.worst_case
    must_be_exact = isinstance(search.method, Exhaustive) or search.needs_all_arrays
    must_be_exact |= gap_asked_by(search.method) is not None and not why_not_in(states)
    if must_be_exact or not (problem.is_dear and is_a_sum) or states.base.failed.any():
        return states.apart(may_bid=not search.needs_all_arrays)

    affordable = SETTINGS.finalists_work * len(states) / problem.work
    count = int(np.clip(min(SETTINGS.finalists_share * len(states), affordable), *SETTINGS.finalists_states))
    if len(states) > 2 * count:
        rent, limit, _ = states.base.congestion
        states = draw_sample(states, count, rent, np.lexsort((rent, limit)), required)
    states = states.apart()
    # Estimates overrate each device and its size. They rank plans only where no smaller sample can spare the work.
    has_a_search_sample = isinstance(search.method, Auto) and search_sample_size(states, search.method.effort, False)
    return states if has_a_search_sample else states.with_estimated_security()


def search_sample_size(states: StateSet, effort: float, is_grown: bool) -> int | None:
    """None if the search should take all of these states."""
    usual = np.clip(SETTINGS.search_nodes / states.problem.n_nodes, *SETTINGS.search_states)
    size = int(max(effort, 1.0) * (usual + SETTINGS.added_states * is_grown))
    return size if size < SETTINGS.largest_share * len(states) and states.objective.solved_by_opf else None


def search_sample(
    states: StateSet, catalogue: Catalogue, size: int, required: Array, with_best: StudySolution | None
) -> StateSet:
    """States are drawn by what the likeliest candidates gain there, to first order.

    Once a good plan has been solved in all of them, as `with_best`, they are drawn by its true gains.
    """
    gains = np.zeros((len(states), len(catalogue)))
    if not states.objective.worst_case:  # that keeps its worst states, whatever they gain
        for solution, positions, own in states.base.parts(np.flatnonzero(states.base.feasible)):
            gains[positions] = np.abs(first_order_gains(solution, catalogue, own)).sum(axis=2)
    best_first = np.argsort(-(states.weight[states.group] @ gains), kind="stable")
    gains = gains[:, best_first[::5][: SETTINGS.compared_candidates]]

    at_stake = np.linalg.norm(gains, axis=1) + 1e-12
    # Like states favour the same candidates. Size counts a little: prices are high while load is shed, and then fall.
    features = np.c_[gains / at_stake[:, None], 0.3 * np.log10(at_stake + 1e-3 * at_stake.max())]
    order = np.concatenate(list(like_groups(features, np.lexsort(features.T), size=2)))
    if with_best is not None:
        at_stake = states.base.cost - with_best.cost
    sample = draw_sample(states, size, at_stake, order, required)
    return sample.with_estimated_security()
