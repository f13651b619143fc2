"""Room for several series devices on one branch, which the kernels lack.

Such a branch is cut into *pieces* in series, one for each device. The first keeps the ratio, and the charging and limit
of the from end, and the last those of the to end. With one device in use, the pieces behave just as the whole branch
does with that device.
"""

import numpy as np

from pp_facts.elements.control_models import COMPENSATION, IS_SERIES, SCALES_REACTANCE, SHIFT, by_code
from pp_facts.kernels.pattern import analyse, locate
from pp_facts.kernels.records import BRANCH, DEAD, LIVE, NODE, Array, Network, Points, States
from pp_facts.kernels.views import Variables, by_limit, join_records

# These do the same anywhere along a branch. Any other device must stay at its end.
ACTS_ANYWHERE = by_code(lambda model: model in (COMPENSATION, SHIFT))


class Pieces:
    """For these `controls` on a network with the layout of these `states`.

    `sites` are the controls' new ones. A TCSC's piece has the share `reactance_share` of the branch's reactance.
    """

    def __init__(self, network: Network, states: States, controls: Array) -> None:
        self._network = network
        branches = network.branches
        self._n_nodes = n_nodes = states.nodes.shape[1]
        in_line = _in_line(controls)
        self._whole = whole = controls["site"][in_line]
        self._is_first = np.diff(whole, prepend=-1) != 0
        self._is_last = np.roll(self._is_first, -1)
        self._n_inner = int(np.count_nonzero(~self._is_first))
        self._share = _impedance_shares(controls[in_line])

        # Each piece after the first brings a branch, and a node at its from end.
        number = np.cumsum(~self._is_first) - 1
        self._rows = np.where(self._is_first, whole, len(branches) + number)
        self._from = np.where(self._is_first, branches["f"][whole], n_nodes + number)
        self._to = np.where(self._is_last, branches["t"][whole], np.roll(self._from, -1))
        self.sites = controls["site"].copy()
        self.sites[in_line] = self._rows
        self.reactance_share = np.ones(len(controls))
        self.reactance_share[in_line] = np.where(SCALES_REACTANCE[controls["model"][in_line]], self._share, 1.0)

        # A limit on an angle is between the buses, so a branch without admittance takes it over.
        has_a_limit = np.isfinite(branches["angle_min"]) | np.isfinite(branches["angle_max"])
        self._angle_limited = np.intersect1d(whole, np.flatnonzero(has_a_limit))
        self._sources = np.r_[whole[~self._is_first], self._angle_limited]
        if len(whole):
            holders = controls[controls["hold_v"] > 0]
            pairs = [
                np.c_[branches["f"], branches["t"]],
                np.c_[self._from, self._to],
                np.c_[states.units["node"][0], states.units["node2"][0]],
                np.c_[states.shares["node"][0], states.shares["source"][0]],
                np.c_[holders["site"], holders["regulated"]],
            ]
            self._pattern = analyse(n_nodes + self._n_inner, *np.concatenate(pairs).astype(np.int64).T)

    def network(self, branches: Array) -> Network:
        """With these values in the branches that it had."""
        network = self._network._replace(branches=branches)
        if not len(self._whole):
            return network
        n_inner = self._n_inner
        angle_limits = _open_branches(len(self._angle_limited))
        for field in ("f", "t", "angle_min", "angle_max"):
            angle_limits[field] = branches[field][self._angle_limited]
        joined = join_records([branches, _open_branches(n_inner), angle_limits])
        joined[self._rows] = self._cut(branches[self._whole])
        ends = joined["f"].astype(np.int64), joined["t"].astype(np.int64)
        joined["block"], joined["flipped"] = locate(self._pattern, *ends)
        dependence = network.dependence
        if len(dependence):
            dependence = join_records([dependence, np.zeros(n_inner, dependence.dtype)])
        return network._replace(pattern=self._pattern, branches=joined, dependence=dependence)

    def _cut(self, whole: Array) -> Array:
        """Each piece, from its whole branch."""
        shunt_from = whole["yff"] * np.abs(whole["tap"]) ** 2 - 1 / whole["z_from"]
        shunt_to = whole["ytt"] - 1 / whole["z_from"]
        tap = np.where(self._is_first, whole["tap"], 1.0)
        impedance = self._share * whole["z_from"]

        pieces = _open_branches(len(whole))
        pieces["f"] = self._from
        pieces["t"] = self._to
        pieces["tap"] = tap
        pieces["z_from"] = pieces["z_to"] = impedance
        pieces["yff"] = (1 / impedance + self._is_first * shunt_from) / np.abs(tap) ** 2
        pieces["ytt"] = 1 / impedance + self._is_last * shunt_to
        pieces["yft"] = -1 / (impedance * tap.conj())
        pieces["ytf"] = -1 / (impedance * tap)
        pieces["limit"] = np.where(np.c_[self._is_first, self._is_last], whole["limit"], np.inf)
        return pieces

    def states(self, states: States) -> States:
        """A piece is out with its branch."""
        if not len(self._whole):
            return states
        cut = self._whole[~self._is_first]
        inner = np.zeros((len(states.nodes), len(cut)), NODE)
        inner["kind"] = np.where(states.branch_on[:, cut], LIVE, DEAD)
        inner["v_max"] = np.inf
        for start in ("v_start", "angle_start"):
            inner[start] = states.nodes[start][:, self._network.branches["t"][cut]]
        nodes = np.concatenate([states.nodes, inner], axis=1, dtype=NODE)
        on = np.c_[states.branch_on, states.branch_on[:, self._sources]]
        units = states.units.copy()
        shares = states.shares.copy()
        units["block"], units["flipped"] = locate(self._pattern, units["node"][0], units["node2"][0])
        shares["block"], shares["flipped"] = locate(self._pattern, shares["node"][0], shares["source"][0])
        return States(*map(np.ascontiguousarray, (nodes, on, units, shares)))

    def carry_over(self, whole: Points, cut: Points) -> None:
        """Write a solution on the whole branches into `cut`, as a start."""
        branches = self._network.branches
        n_inner = self._n_inner
        n_nodes = self._n_nodes
        known = Variables(whole.x, n_nodes)
        start = Variables(cut.x, n_nodes + n_inner)
        cut.outcome[:] = whole.outcome
        start.dispatch[:] = known.dispatch

        # With all devices at rest, the voltage falls evenly along the impedance.
        inner = branches[self._whole[~self._is_first]]
        along = ((np.cumsum(self._share) - self._share) - (np.cumsum(self._is_first) - 1))[~self._is_first]
        f, t = inner["f"], inner["t"]
        over_to_end = 1 + (1 - along) * (known.voltage[:, f] / inner["tap"] / known.voltage[:, t] - 1)
        start.va[:] = np.c_[known.va, known.va[:, t] + np.angle(over_to_end)]
        start.vm[:] = np.c_[known.vm, known.vm[:, t] * np.abs(over_to_end)]
        for price, of_buses in ((start.lam_p, known.lam_p), (start.lam_q, known.lam_q)):
            price[:] = np.c_[of_buses, (1 - along) * of_buses[:, f] + along * of_buses[:, t]]

        n_units = known.dispatch.shape[1]
        old = by_limit(whole.z, n_nodes, len(branches), n_units)
        new = by_limit(cut.z, n_nodes + n_inner, len(branches) + len(self._sources), n_units)
        for into, values in zip(new, old, strict=True):
            into[:, : values.shape[1]] = values
        new.flow[:, self._rows[self._is_last], 1] = old.flow[:, self._whole[self._is_last], 1]
        new.angle[:, len(branches) + n_inner :] = old.angle[:, self._angle_limited]


def _in_line(controls: Array) -> Array:
    """The series controls that share a branch: by branch, and along it."""
    series = np.flatnonzero(IS_SERIES[controls["model"]])
    sites = controls["site"][series]
    sharing = series[np.bincount(sites)[sites] > 1]
    along = np.where(ACTS_ANYWHERE[controls["model"]], 0.5, controls["at_to"])
    return sharing[np.lexsort((along[sharing], controls["site"][sharing]))]


def _impedance_shares(controls: Array) -> Array:
    """A TCSC needs more than it can cancel. The other devices share the rest: a short piece slows the solver."""
    site = controls["site"]
    is_tcsc = SCALES_REACTANCE[controls["model"]]
    of_tcsc = is_tcsc * (1 + controls["high"]) / 2
    rest = (1 - np.bincount(site, of_tcsc)[site]) / np.bincount(site, ~is_tcsc)[site]
    return np.where(is_tcsc, of_tcsc, rest)


def _open_branches(count: int) -> Array:
    """Without admittance or limits."""
    branches = np.zeros(count, BRANCH)
    branches["limit"] = branches["angle_max"] = np.inf
    branches["angle_min"] = -np.inf
    branches["tap"] = branches["z_from"] = branches["z_to"] = 1.0
    return branches
