"""Picks a few states that respond to devices as all of them do, so that a search can be quick."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.kernels.records import Array
from pp_facts.studies.study import Study

# States are compared by the gains of this many candidates: every fifth of the best, since neighbours are alike.
_FEATURES = 40
_EVERY = 5
# A state's gains may be scaled this far to stand for its cluster's.
_SCALE_RANGE = (0.5, 2)
_TINY = 1e-300
# The share of a large sample that follows the hours alone: devices save losses where nothing is congested.
_BY_HOURS = 0.2


class _Cluster(NamedTuple):
    """States with similar gains, the one that is `kept`, and their mean gain over its own."""

    members: Array
    kept: int
    scale: float


def by_congestion(study: Study, count: int, forced: Array) -> Study:
    """A study of about `count` states and the `forced` ones, each drawn in proportion to what its limits cost.

    The draws are evenly spaced over the states in the order of their dearest limit, so that each limit gets its share.
    """
    rent, limit, _ = study.base.congestion
    singly = np.unique(np.r_[study.base.most_violated(count // 4), forced])
    weight = np.where(study.base.feasible, study.weight, 0.0)
    weight[singly] = 0.0
    drawn = np.zeros(len(study))
    if weight.any():
        of_rent = weight * np.maximum(rent, 1e-12)
        chance = _BY_HOURS * weight / weight.sum() + (1 - _BY_HOURS) * of_rent / of_rent.sum()
        drawn = systematic_sample(weight, chance, np.lexsort((rent, limit)), count)
    drawn[singly] = study.weight[singly]
    kept = study.problem.with_normal_states(np.r_[np.flatnonzero(drawn), singly])
    return study.sample(kept, drawn[kept])


def systematic_sample(weight: Array, chance: Array, order: Array, draws: int) -> Array:
    """The weights with which a few stand for all, and zero for the others. The chances add up to one."""
    drawn = order[np.searchsorted(np.cumsum(chance[order]), (np.arange(draws) + 0.5) / draws)]
    return np.bincount(drawn, weight[drawn] / chance[drawn] / draws, len(weight))


def screened(study: Study, catalogue: Catalogue, count: int, forced: Array) -> Study:
    """A study of about `count` states, and the `forced` ones."""
    base = study.base
    singly = np.unique(np.r_[base.most_violated(count // 2), forced])
    if study.objective.worst_case:
        distance_to_worst = (study.by_group(base.cost)[study.group] - base.cost) / study.scale
        nearly_worst = np.argsort(distance_to_worst, kind="stable")[:count]
        worst = np.flatnonzero(study.state_weights(base) > 0)
        return study.sample(np.unique(np.r_[nearly_worst, worst, singly]), study.weight)

    weight = np.zeros(len(study))
    weight[singly] = study.weight[singly]
    rest = np.setdiff1d(np.flatnonzero(base.feasible), singly)
    gains = np.zeros((len(rest), len(catalogue)))
    for solution, states, own in base.parts(rest):
        gains[np.searchsorted(rest, states)] = np.abs(first_order_gains(solution, catalogue, own)).sum(axis=2)
    for cluster in _clusters(gains, study.weight[rest], count):
        weight[rest[cluster.kept]] = study.weight[rest[cluster.members]].sum() * cluster.scale
    kept = study.problem.with_normal_states(np.r_[np.flatnonzero(weight), singly])
    return study.sample(kept, weight[kept])


def _clusters(gains: Array, weight: Array, count: int) -> Iterator[_Cluster]:
    if len(gains) <= count:
        yield from (_Cluster(np.array([k]), k, 1.0) for k in range(len(gains)))
        return
    best_first = np.argsort(-(weight @ gains), kind="stable")
    gains = gains[:, best_first[: _EVERY * _FEATURES : _EVERY]]
    size = np.linalg.norm(gains, axis=1) + 1e-12
    importance = weight * size
    # By direction, and a little by size: prices are high where a state sheds load, and fall once it stops.
    features = np.c_[gains / size[:, None], 0.3 * np.log10(size + 1e-3 * size.max())]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a cluster may run empty
        _, labels = kmeans2(features, features[_seeds(features, importance, count)], iter=1, minit="matrix")

    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        shares = importance[members] + _TINY
        centre = shares / shares.sum() @ features[members]
        kept = int(members[_distances(features[members], centre).argmin()])
        mean_size = np.average(size[members], weights=weight[members] + _TINY)
        yield _Cluster(members, kept, float(np.clip(mean_size / size[kept], *_SCALE_RANGE)))


def _seeds(features: Array, importance: Array, count: int) -> list[int]:
    """The most important state, and then each time the one that those so far represent worst."""
    seeds = [int(importance.argmax())]
    distance = np.full(len(features), np.inf)
    for _ in range(count - 1):
        distance = np.minimum(distance, _distances(features, features[seeds[-1]]))
        seeds.append(int((distance * importance).argmax()))
    return list(dict.fromkeys(seeds))


def _distances(features: Array, point: Array) -> Array:
    """Squared."""
    return ((features - point) ** 2).sum(axis=1)
