"""The first-order worth of every candidate at once, from the multipliers of solved states."""

import numpy as np

from pp_facts.grid.flows import branch_flows, phasors, prices
from pp_facts.investment.candidates import Catalogue
from pp_facts.kernels import records as models
from pp_facts.kernels.records import DEAD, FAILED, Array, multiplier_offsets
from pp_facts.studies.problem import Problem, Solution

_PROBE = 1e-7


def first_order_gains(problem: Problem, solution: Solution, catalogue: Catalogue, states: Array) -> Array:
    """What each candidate would save in each of the `states` if its first effect held over its whole range.

    Shaped (state, candidate, part). A fixed plant's may be negative, since it cannot be turned down.
    """
    gains = np.zeros((len(states), len(catalogue), 2))
    chunks = (
        (branches, chunk)
        for branches, alike in problem.by_branches(states)
        for chunk in np.array_split(alike, len(alike) * len(catalogue) // 200_000 + 1)
    )
    for branches, chunk in chunks:
        for group in range(len(catalogue.groups)):
            members = np.flatnonzero(catalogue.group == group)
            for part, control in enumerate(catalogue.template_controls(group)):
                for copy in range(problem.copies):
                    slope = _slopes(problem, solution, states[chunk], branches, control, catalogue, members, copy)
                    gains[chunk[:, None], members, part] += _over_range(
                        slope, control, catalogue.templates[group].kind.pandapower_table
                    )
    gains[solution.points.outcome["status"][states] == FAILED] = 0.0
    return np.nan_to_num(gains)


def _over_range(slope: Array, control: Array, fixed: object) -> Array:
    low, high = control["low"], control["high"]
    if control["model"] == models.SERIES_VOLTAGE:
        return np.abs(slope) * high
    if control["model"] == models.COMPENSATION:  # the flow follows the admittance, which grows faster
        high = high / (1 - high)
    if fixed:
        return -slope.real * (high if high > -low else low)
    return np.maximum(-slope.real * low, -slope.real * high)


def _slopes(
    problem: Problem,
    solution: Solution,
    states: Array,
    all_branches: Array,
    control: Array,
    catalogue: Catalogue,
    members: Array,
    copy: int,
) -> Array:
    """∂L/∂u0 + j·∂L/∂u1 at u = 0."""
    network, points, model = problem.built.network, solution.points, int(control["model"])
    x, n = points.x[states], problem.n_nodes
    v, price = phasors(x, n), prices(x, n)
    if model >= models.SUSCEPTANCE:
        node = catalogue.node[members] + copy * len(problem.grid.nodes)
        live = solution.states.nodes["kind"][states][:, node] != DEAD
        if model == models.ACTIVE_POWER:
            return (problem.form.loss_price - price[:, node].real) * live
        return (
            price[:, node].imag
            * np.abs(v[:, node]) ** {models.SUSCEPTANCE: 2, models.REACTIVE_CURRENT: 1}.get(model, 0)
            * live
        )

    sites = catalogue.branch[members] + copy * len(problem.grid.branches)
    branches, at_to = all_branches[sites], bool(control["at_to"])
    key = multiplier_offsets(n, len(network.branches), 0, 0)[0] + 4 * sites
    z = (
        np.maximum(np.stack([points.z[states][:, key + end] for end in (0, 1)]), 0.0)
        * points.outcome["price"][states, None]
    )
    limit = np.where(np.isfinite(branches["limit"]), branches["limit"], 1.0).T[:, None]  # (end, state, site)
    end_prices = np.stack([price[:, branches["f"]], price[:, branches["t"]]])

    def lagrangian(u: complex | Array) -> Array:
        flows = branch_flows(branches, v, model, at_to, u)
        rows = np.abs(flows.conductor) ** 2 / limit - network.limit_is_current * limit * np.abs(flows.voltage) ** 2
        return ((end_prices.conj() * flows.supplied).real + 0.5 * z * rows).sum(axis=0)

    start = (
        -1j * np.angle(branch_flows(branches, v).conductor[int(at_to)]) if model == models.QUADRATURE_VOLTAGE else 0j
    )
    here = lagrangian(start)
    slope = (lagrangian(start + _PROBE) - here) / _PROBE + 0j
    if model == models.SERIES_VOLTAGE:
        slope += 1j * (lagrangian(1j * _PROBE) - here) / _PROBE
    return slope * solution.states.branch_on[states][:, sites]
