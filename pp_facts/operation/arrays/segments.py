"""The injections' freedom, cut into bid segments. Those are the kernels' units: single variables with a quadratic cost.

A piecewise cost becomes one unit a step. Its convexity makes the solver fill them in order. So does the loss of
a dcline that may reverse, which has a kink where the flow turns round. Where a cost has a knee, those steps start
there, and one more unit holds the fall from it.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pp_facts.grid.costs import Steps
from pp_facts.grid.injections import Injections, P, Q
from pp_facts.kernels.records import Array

OUTPUT, REACTIVE, SHEDDING = range(3)


@dataclass(frozen=True)
class Segments:
    """A unit x adds `step`·x to the power of its `owner`. The fields from `step` on are (state, unit).

    A dcline's unit `delivers` this times x at the far end. It is `backward` if it lies below the link's kink.
    """

    owner: Array
    role: Array
    delivers: Array
    backward: Array
    step: Array
    low: Array
    high: Array
    c1: Array
    c2: Array

    @staticmethod
    def joined(parts: list["Segments"]) -> "Segments":
        return Segments(*(np.concatenate([getattr(part, f.name) for part in parts], axis=-1) for f in fields(Segments)))

    def take(self, units: Array) -> "Segments":
        return Segments(*(getattr(self, f.name)[..., units] for f in fields(Segments)))


def cut_into_segments(injections: Injections, sheds: bool) -> tuple[Segments, Array, Array]:
    """The segments; each injection's fixed power; and its cost beside that of its units.

    Shedding units come without the price of shedding: they cost the benefit that is lost.
    """
    free: Any = (injections.high > injections.low).any(axis=0)
    free[injections.partner >= 0, P] = True  # only a unit can feed the far end
    free[injections.tied, Q] = False
    q_per_p = injections.tied_q_per_p
    fixed = np.where(free, 0.0, injections.low)
    fixed[..., Q] = np.where(injections.tied, fixed[..., P] * q_per_p, fixed[..., Q])
    reversing = np.flatnonzero(injections.reverses)
    fixed[:, injections.partner[reversing], P] /= injections.efficiency[reversing]  # `_turning_point` says why
    has_knee = np.asarray(~np.isnan(injections.knee).all(axis=0))
    parts = []
    firsts = []
    anchor = fixed.copy()
    for quantity in (P, Q):
        owners = np.flatnonzero(free[:, quantity])
        first = _whole_ranges(injections, owners, quantity)
        parts.append(first)
        firsts.append(first)
        if quantity == P and has_knee.any():
            parts.append(_cut_at_knees(injections, first, np.flatnonzero(has_knee[owners])))
        for position, owner in enumerate(owners.tolist()):
            steps = injections.steps.get((owner, quantity))
            if quantity == P and injections.reverses[owner] and injections.efficiency[owner] != 1:
                parts.append(_cut_at_reversal(injections, first, position, steps))
            elif steps is not None:
                further = _cut_steps(injections, first, position, steps)
                # Most units are best at full output, which leaves their steps empty.
                parts.append(further.take(np.flatnonzero(further.high.any(axis=0))) if has_knee[owner] else further)
        anchor[:, owners, quantity] = np.where(np.isfinite(first.high), first.high, np.maximum(first.low, 0.0))

    # At the anchor each first unit holds the whole power and the later ones nothing.
    anchor[..., Q] = np.where(injections.tied, anchor[..., P] * q_per_p, anchor[..., Q])
    constant = injections.costs(anchor)
    for quantity, first in enumerate(firsts):
        x = anchor[:, first.owner, quantity]
        constant[:, first.owner] -= (first.c1 + first.c2 * x) * x
    if sheds:
        parts.append(_shedding(injections, free))
    return Segments.joined(parts), fixed[..., P] + 1j * fixed[..., Q], constant


def _whole_ranges(injections: Injections, owners: Array, quantity: int) -> Segments:
    active_step = 1 + 1j * injections.tied_q_per_p[:, owners]
    step = np.full_like(active_step, 1j) if quantity == Q else active_step
    c1, c2 = (injections.poly[:, owners, quantity, order] * injections.cost_scale[:, owners] for order in (1, 2))
    if quantity == P:  # a tied load's reactive cost moves with its active power
        ratio = step.imag
        c1 = c1 + injections.poly[:, owners, Q, 1] * injections.cost_scale[:, owners] * ratio
        c2 = c2 + injections.poly[:, owners, Q, 2] * injections.cost_scale[:, owners] * ratio**2
    role = np.full(len(owners), REACTIVE if quantity == Q else OUTPUT)
    sends = (injections.partner[owners] >= 0) & (quantity == P)
    delivers = np.where(sends, injections.efficiency[owners], 0.0)
    low = injections.low[:, owners, quantity]
    high = injections.high[:, owners, quantity]
    return Segments(owners, role, delivers, np.zeros(len(owners), bool), step, low, high, c1, c2)


def _cut_steps(injections: Injections, first: Segments, position: int, steps: Steps) -> Segments:
    """Shorten a unit of `first` to its first step, and return the further ones."""
    owner = first.owner[position]
    scale = injections.cost_scale[:, [owner]]
    whole = first.take(np.full(len(steps.breaks), position))
    ends = np.hstack([np.clip(steps.breaks, whole.low, whole.high), first.high[:, [position]]])
    first.high[:, position] = ends[:, 0]
    first.c1[:, position] += scale[:, 0] * steps.slopes[0]
    c1 = whole.c1 + scale * steps.slopes[1:] + 2 * whole.c2 * ends[:, :-1]
    return replace(whole, low=np.zeros_like(c1), high=np.diff(ends), c1=c1)


def _cut_at_knees(injections: Injections, first: Segments, positions: Array) -> Segments:
    """Start these units of `first` at their knees, and return those that go below."""
    whole = first.take(positions)
    knee = np.clip(injections.knee[:, whole.owner], whole.low, whole.high)
    first.low[:, positions] = np.fmax(knee, whole.low)
    fall = np.where(np.isnan(knee), 0.0, whole.low - knee)
    nothing = np.zeros(knee.shape)
    return replace(whole, low=fall, high=nothing, c1=injections.slope_below_knee[:, whole.owner], c2=nothing)


def _turning_point(injections: Injections, link: int) -> float:
    """The power P at a dcline's sending end below which it runs backwards.

    With the fixed loss L and the efficiency η, the far end draws L − η·P forwards and (L − P)/η backwards.
    """
    fixed_loss = injections.value[0, injections.partner[link], P]
    return float(fixed_loss / (1 + injections.efficiency[link]))


def _cut_at_reversal(injections: Injections, first: Segments, position: int, costs: Steps | None) -> Segments:
    """As `_cut_steps`, with one more break where the dcline turns round."""
    link = first.owner[position]
    kink = _turning_point(injections, link)
    breaks, slopes = costs or Steps(np.zeros(0), np.zeros(1))
    at = int(np.searchsorted(breaks, kink))
    steps = Steps(np.insert(breaks, at, kink), np.insert(slopes, at, slopes[at]))
    further = _cut_steps(injections, first, position, steps)
    first.backward[position] = True
    further.backward[:at] = True
    first.delivers[position] = further.delivers[:at] = 1 / injections.efficiency[link]
    return further


def _shedding(injections: Injections, free: Array) -> Segments:
    """What each load can give up below its least demand."""
    floor = injections.least_demand
    owners = np.flatnonzero((floor > 0).any(axis=0))
    whole = _whole_ranges(injections, owners, P)
    floor = floor[:, owners]
    c1 = whole.c1
    for position, owner in enumerate(owners):
        if (steps := injections.steps.get((int(owner), P))) is not None:
            c1[:, position] += (
                injections.cost_scale[:, owner] * steps.slopes[np.searchsorted(steps.breaks, floor[:, position])]
            )
    # A ward's impedance stays connected, so its constant power gives way for both.
    demand = injections.complex_value[:, owners] + injections.impedance_load[:, owners]
    q_per_p = np.divide(demand.imag, demand.real, out=np.zeros(demand.shape), where=demand.real != 0)
    step = 1 + 1j * np.where(free[owners, Q], 0.0, q_per_p)
    role = np.full(len(owners), SHEDDING)
    return replace(whole, role=role, step=step, low=-floor, high=np.zeros_like(floor), c1=c1 + 2 * whole.c2 * floor)
