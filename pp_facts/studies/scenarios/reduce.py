"""Picks a few real states to stand for many: the peaks, and one from each cluster of the rest."""

import numpy as np
from pandapower import pandapowerNet
from scipy.cluster.vq import vq

from pp_facts.errors import InputError
from pp_facts.studies.scenarios.columns import IN_SERVICE, target
from pp_facts.studies.scenarios.groups import is_wind
from pp_facts.studies.scenarios.resolve import available_mw, flagged, resolve
from pp_facts.studies.scenarios.table import Table


def representatives(year: Table, n: int, net: pandapowerNet | None, seed: int) -> dict[int, float]:
    """The positions of at most `n` of one year's states, each with the hours that it stands for."""
    if len(year.names) <= n:
        return dict(enumerate(year.hours))
    load, wind = _relative_totals(year) if net is None else _totals_mw(year, net)
    peaks = _peaks(load, wind)
    if n <= len(peaks):
        raise InputError(
            f"{n} states are too few: {len(peaks)} go to the highest and lowest load, wind and net load. "
            f"Ask for {len(peaks) + 1} or more."
        )
    chosen = {peak: year.hours[peak] for peak in peaks}
    rest = np.setdiff1d(np.flatnonzero(year.hours), peaks)
    if len(rest):
        points = _features(year, load, wind)[rest]
        hours = year.hours[rest]
        rng = np.random.default_rng(seed)
        runs = [_cluster(points, hours, n - len(peaks), rng) for _restart in range(4)]
        labels, distance = min(runs, key=lambda run: hours @ run[1] ** 2)
        for label in np.unique(labels):
            members = np.flatnonzero(labels == label)
            chosen[int(rest[members[distance[members].argmin()]])] = hours[members].sum()
    return chosen


def _totals_mw(year: Table, net: pandapowerNet) -> tuple[np.ndarray, np.ndarray]:
    """Demand, and the output available from wind and other sgens that cannot be dispatched."""
    values = resolve(year, net)

    def total(table: str, rows: np.ndarray) -> np.ndarray:
        power = available_mw(values, table) * values.peek(table, IN_SERVICE)
        return np.nansum(power[:, rows], axis=1)

    weather = is_wind(net, "sgen") | ~flagged(net.sgen, "controllable")
    if "contract" in net.sgen:
        weather &= net.sgen.contract.isna().to_numpy()
    machines = sum(total(table, is_wind(net, table)) for table in ("gen", "ext_grid"))
    return total("load", np.ones(len(net.load), bool)), total("sgen", weather) + machines


def _relative_totals(year: Table) -> tuple[np.ndarray, np.ndarray]:
    """Load and wind from the table alone, each relative to its own peak."""

    def total(table: str, factors: tuple[str, ...], *regions: tuple[str, tuple[str, ...]]) -> np.ndarray:
        level = np.ones(len(year.names))
        for factor in (*factors, "growth_scale"):
            level = level * year.columns.get(factor, 1.0)
        for owner, group in [(table, ("p_mw", "max_p_mw")), (table, ("scale", "scaling")), *regions]:
            parts = [
                series
                for header, series in year.columns.items()
                if target(header).table == owner and target(header).column in group
            ]
            level = level * (np.sum(parts, axis=0) if parts else 1.0)
        return level / (np.abs(level).max() or 1.0)

    regions = [(region, ("load_scale", "load_p_scale")) for region in ("area", "zone")]
    return total("load", ("load_scale",), *regions), total("sgen", ("wind_scale", "sgen_scale", "fuel.wind.scale"))


def _peaks(load: np.ndarray, wind: np.ndarray) -> list[int]:
    peaks: set[int] = set()
    # Among equals, such as many calm hours, take the one that is also extreme in net load.
    for series, tie in ((load, -wind), (wind, -load), (load - wind, load)):
        if np.ptp(series) > 0:
            peaks.update(np.lexsort((tie, series))[[0, -1]].tolist())
    return sorted(peaks)


def _features(year: Table, load: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """The two totals on their common scale, and all columns, which together count as much again."""
    totals = np.column_stack([load, wind])
    blocks = [totals / (np.sqrt(totals.var(axis=0).sum()) or 1.0)]
    varying = [series / series.std() for series in year.columns.values() if np.ptp(series) > 0]
    if varying:
        blocks.append(np.column_stack(varying) / np.sqrt(len(varying)))
    points = np.hstack(blocks)
    return points - points.mean(axis=0)


def _cluster(points: np.ndarray, hours: np.ndarray, k: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cluster and distance to its centre: k-means++, with the weights that scipy's lacks."""
    seeds: list[np.ndarray] = []
    nearest = np.full(len(points), np.inf)
    odds = hours
    while len(seeds) < k and odds.sum() > 0:
        seeds.append(points[rng.choice(len(points), p=odds / odds.sum())])
        nearest = np.minimum(nearest, ((points - seeds[-1]) ** 2).sum(axis=1))
        odds = hours * nearest
    labels, distance = vq(points, np.array(seeds))
    for _iteration in range(60):
        weight = np.bincount(labels, hours)
        sums = np.column_stack([np.bincount(labels, hours * feature) for feature in points.T])
        before = labels
        labels, distance = vq(points, sums[weight > 0] / weight[weight > 0, None])
        if (labels == before).all():
            break
    return labels, distance
