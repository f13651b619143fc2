"""Picks a few states that respond to devices as all of them do, so that a search can be quick."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.sensitivities import first_order_gains
from pp_facts.kernels.records import Array
from pp_facts.studies.study import Study

_FEATURES = 40


def screened(study: Study, catalogue: Catalogue, count: int, forced: Array) -> Study:
    """A study of about `count` states, and the `forced` ones."""
    broken = np.flatnonzero(~study.base.feasible)
    broken = broken[np.argsort(-study.base.points.outcome["violation"][broken], kind="stable")[: count // 2]]
    if study.objective.worst_case:
        shortfall = (study.by_group(study.base.cost)[study.group] - study.base.cost) / study.scale
        worst = np.flatnonzero(study.state_weights(study.base) > 0)
        kept = np.unique(np.r_[np.argsort(shortfall, kind="stable")[:count], worst, broken, forced])
        return study.subset(kept, study.weight)

    weight = np.zeros(len(study))
    singly = np.unique(np.r_[broken, forced])
    weight[singly] = study.weight[singly]
    rest = np.setdiff1d(np.flatnonzero(study.base.feasible), singly)
    gains = np.abs(first_order_gains(study.problem, study.base, catalogue, rest)).sum(axis=2)
    for members, pick, scale in _clusters(gains, study.weight[rest], count):
        weight[rest[pick]] = study.weight[rest[members]].sum() * scale
    picked = np.unique(np.r_[np.flatnonzero(weight), singly])
    kept = np.unique(np.r_[picked, study.problem.normal[picked]]) if study.problem.reschedules else picked
    return study.subset(kept, weight[kept])


def _clusters(gains: Array, weight: Array, count: int) -> list[tuple[Array, int, float]]:
    """Groups of states with similar gains: the members, the one to keep, and their mean gain over its own."""
    if len(gains) <= count:
        return [(np.array([k]), k, 1.0) for k in range(len(gains))]
    gains = gains[:, np.argsort(-(weight @ gains), kind="stable")[: 5 * _FEATURES : 5]]
    size = np.linalg.norm(gains, axis=1) + 1e-12
    importance = weight * size
    # By direction, and a little by size: prices are high where a state sheds load, and fall once it stops.
    features = np.c_[gains / size[:, None], 0.3 * np.log10(size + 1e-3 * size.max())]
    seeds = [int(importance.argmax())]
    distance = np.full(len(gains), np.inf)
    for _ in range(count - 1):
        distance = np.minimum(distance, ((features - features[seeds[-1]]) ** 2).sum(axis=1))
        seeds.append(int((distance * importance).argmax()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a cluster may run empty
        labels = kmeans2(features, features[list(dict.fromkeys(seeds))], iter=1, minit="matrix")[1]
    clusters = []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        shares = (importance[members] + 1e-300) / (importance[members] + 1e-300).sum()
        pick = int(members[((features[members] - shares @ features[members]) ** 2).sum(axis=1).argmin()])
        clusters.append(
            (
                members,
                pick,
                float(np.clip(np.average(size[members], weights=weight[members] + 1e-300) / size[pick], 0.5, 2)),
            )
        )
    return clusters
