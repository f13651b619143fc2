"""Secures one state: where the rounds start, how far they go, and what they return."""

import math

import numpy as np

from pp_facts.elements.control_models import IS_DISC
from pp_facts.grid.controls import setting_sizes
from pp_facts.kernels.records import OPTIMAL, UNUSED, Array, Points
from pp_facts.kernels.views import Variables
from pp_facts.operation.limits.additions import Extras
from pp_facts.operation.limits.reactions import Reactions, can_react
from pp_facts.operation.limits.security import NO_SECURITY, Security
from pp_facts.operation.pairs import SIDE, Limit, among, excess, is_broken, look_up, payer
from pp_facts.operation.preventive.descent import Descent, Precision
from pp_facts.operation.preventive.model import Modeller
from pp_facts.operation.preventive.position import Position, merit_of
from pp_facts.operation.preventive.state import SecuredState
from pp_facts.operation.preventive.step import Optimise
from pp_facts.operation.states import NO_OUTAGE

_USUAL = Precision(of_cost=1e-6, of_excess=5e-5, patience=60, corrects=True)
# A round of a grid with more nodes than this over all outages takes a good part of a second.
# Its poor steps come from kinks, which no correction mends.
_LARGE = 1e5
_OF_A_LARGE_GRID = Precision(of_cost=1e-5, of_excess=1e-4, patience=8, screens=True, rough_rounds=2)
# A long study's states that have no like one to start from.
_ONE_OF_MANY = Precision(of_cost=2e-5, of_excess=2e-4, patience=10, corrects=True)
# The others start from a like state, at about their optimum. The first step aims this far inside
# the limits, per unit, if that costs no more than so many of its tolerances.
_FROM_A_LIKE_STATE = Precision(of_cost=1e-4, of_excess=1e-3, patience=2, damping=3e-3, corrects=True)
_FIRST_ROOM = (1e-3, 3.0)
# If it takes more rounds, the two were not alike, and it has probably ended in a poorer optimum than it would alone.
_UNLIKE_ROUNDS = 11
# The first price of excess is at least this share of a marginal cost. At a lower one the rounds stay in a collapse.
_FIRST_PRICE = 1 / 3
# A way past the machines' limits is tried if it promises so many tolerances, and for so many rounds.
_ESCAPE = (10.0, 4)

# Most of a device's gain lies far off, so the last step of an estimate is damped this little.
_LONG_STEP = 2e-3

Secured = tuple[Points, Security]


def secure(
    state: SecuredState, optimise: Optimise, controls: Array, warm: Points | None, before: Security | None, is_own: bool
) -> Secured:
    """The cost of the points includes the price of the excess after outages.

    `before` is the security of the `warm` start. That `is_own` if it is of this state, with these branches.
    """
    if before is not None and warm is not None and warm.outcome["status"][0] == OPTIMAL:
        is_like = not is_own and before.model is not None and warm.controls.shape[1] == len(controls)
        if is_like:
            found = _from_a_like_state(state, optimise, controls, warm, before)
        else:
            found = _from_other_controls(state, optimise, controls, warm, before, is_own)
        if found:
            return found

    # As a plan is solved: first without its devices. So one that may stay idle never does harm.
    may_idle = can_react(controls) & (controls["low"] <= 0) & (controls["high"] >= 0)
    if may_idle.any():
        idle = controls.copy()
        idle["model"][may_idle] = UNUSED
        points, security = _from_an_optimum(state, optimise, idle, None)
        if points.outcome["status"][0] == OPTIMAL:
            at_rest = controls.copy()
            at_rest["u"][~may_idle] = points.controls["u"][0, ~may_idle]
            if found := _from_other_controls(state, optimise, at_rest, points, security, is_own=True):
                return found
    return _from_an_optimum(state, optimise, controls, warm)


def _precision(state: SecuredState) -> Precision:
    is_large = len(state.cases) * state.data.n_nodes > _LARGE
    if is_large:
        return _OF_A_LARGE_GRID
    return _ONE_OF_MANY if state.data.rules.is_one_of_many else _USUAL


def _from_an_optimum(state: SecuredState, optimise: Optimise, controls: Array, warm: Points | None) -> Secured:
    """Of the OPF without outages."""
    start = optimise(controls, warm, Extras())
    if start.outcome["status"][0] != OPTIMAL:
        return start, NO_SECURITY
    precision = _precision(state)
    first, *later = _price_ladder(state, start) if precision is _USUAL else [state.price]
    descent = Descent(state.at_price(first), optimise, Modeller(), precision)
    best = descent.position(start, Reactions())
    if best.merit <= start.outcome["cost"][0] and not len(controls):  # it is secure, at any price
        return _result(descent, best._replace(pairs=state.priced(best.pairs)))
    # Most cheap units are at their maximum, and an outage only keeps them there until they have come down a little.
    if step := descent.step_from(best, sticky=(False, True)):
        trial = descent.position(step.points, step.reactions)
        best = trial if trial.merit < best.merit else best
    best = _thoroughly(descent, best)
    if precision is _USUAL and (best.pairs["kind"] == int(Limit.SOLUTION)).any():
        later.insert(0, first)  # the rounds stall at a collapse's cliffs, and new ones often get further
    for price in later:
        if price == state.price or is_broken(best.pairs).any():
            descent = Descent(state.at_price(price), optimise, Modeller(), precision)
            descent.incumbent = descent.position(best.points, best.reactions)
            best = _thoroughly(descent, descent.incumbent)
    return _result(descent, best)


def _price_ladder(state: SecuredState, start: Points) -> list[float]:
    """Powers of ten from about a marginal cost, and last the state's own.

    The minimum that the rounds find depends on their way. On this one, a higher price goes on from where a lower one
    has ended, and so leaves no more excess.
    """
    marginal_cost = start.outcome["price"][0] / state.data.grid.sn_mva
    first = math.ceil(math.log10(_FIRST_PRICE * marginal_cost))
    powers = range(first, max(math.ceil(math.log10(state.price)), first + 1))
    return list(dict.fromkeys([*(10.0**power for power in powers), state.price]))


def _thoroughly(descent: Descent, best: Position) -> Position:
    best = descent.descend(best)
    if descent.precision is _USUAL:
        best = _past_the_limits(descent, best)
    return _to_the_end(descent, best)


def _past_the_limits(descent: Descent, best: Position) -> Position:
    """A machine that an outage drives to a limit gives no slope, though a set-point far from it may be better."""
    tolerances, rounds = _ESCAPE
    latest, model = descent.latest, descent.modeller.model
    descent.lengthen()
    step = descent.step_from(best, sticky=(False, False))
    if step is not None and step.merit < best.merit - tolerances * descent.tolerance(best):
        other = descent.descend(descent.position(step.points, step.reactions), rounds)
        if other.merit < best.merit:
            return descent.descend(other)
    descent.latest, descent.modeller.model = latest, model  # the multipliers must be those of the answer
    return best


def _from_other_controls(
    state: SecuredState, optimise: Optimise, controls: Array, warm: Points, before: Security, is_own: bool
) -> Secured | None:
    """The limits are modelled at the warm start, with these controls."""
    before = before._replace(pairs=before.pairs[before.pairs["outage"] != NO_OUTAGE])
    start = warm._replace(controls=controls[None].copy(), outcome=warm.outcome.copy())
    start.outcome["cost"] -= before.cost
    descent = Descent(state, optimise, Modeller(before.pairs[before.pairs["multiplier"] > 0]), _precision(state))
    descent.watch(before.pairs)
    best = descent.position(start, before.reactions.within(controls))
    if is_own and _can_stay(controls, warm.controls[0]):
        descent.incumbent = best
    elif step := descent.step_from(best):
        best = descent.position(step.points, step.reactions)
    else:
        return None
    if state.data.rules.is_rough:
        return _estimate(descent, best, before)
    return _result(descent, _to_the_end(descent, descent.descend(best)))


def _can_stay(controls: Array, before: Array) -> bool:
    """Whether they start as those `before` have ended, and any others at rest, all within their ranges."""
    shared = min(len(controls), len(before))
    was = np.zeros(len(controls))
    was[:shared] = np.where(before["model"] == UNUSED, 0.0, setting_sizes(before))[:shared]
    sizes = setting_sizes(controls)
    u = np.where(IS_DISC[controls["model"]], sizes, controls["u"][:, 0])
    low = np.where(IS_DISC[controls["model"]], 0.0, controls["low"])
    return (
        len(before) <= len(controls)
        and np.array_equal(sizes, was)
        and bool(((low <= u) & (u <= controls["high"])).all())
    )


def _from_a_like_state(
    state: SecuredState, optimise: Optimise, controls: Array, warm: Points, before: Security
) -> Secured | None:
    """The model of that state nearly holds in this one. None if it does not."""
    assert before.model is not None
    model = before.model.in_state(state.demand)
    start = warm._replace(controls=controls[None].copy())
    start.controls["u"] = warm.controls["u"]
    descent = Descent(state, optimise, Modeller(model=model), _FROM_A_LIKE_STATE)
    descent.watch(before.pairs[before.pairs["outage"] != NO_OUTAGE])
    room, tolerances = _FIRST_ROOM
    descent.leave_room(room, tolerances * before.accuracy)
    if (step := descent.step(model, start, before.reactions, gain=warm.outcome["price"][0] / 10)) is None:
        return None
    best = descent.descend(descent.position(step.points, step.reactions), sweeps_all=False)
    best = _to_the_end(descent, best)
    return _result(descent, best) if descent.rounds <= _UNLIKE_ROUNDS else None


def _to_the_end(descent: Descent, best: Position) -> Position:
    """Until the outages that are not watched add nothing."""
    while True:
        surveyed = descent.after_all_outages(best)
        if surveyed.merit <= best.merit + descent.tolerance(best):
            known = descent.incumbent or surveyed
            return surveyed if surveyed.merit <= known.merit else descent.after_all_outages(known)
        descent.lengthen()
        best = descent.descend(surveyed)


def _estimate(descent: Descent, best: Position, before: Security) -> Secured:
    """After a few rounds on the outages that are watched, a long step is taken on trust."""
    best = descent.descend(best, most_rounds=descent.precision.rough_rounds, sweeps_all=False)
    descent.lengthen(_LONG_STEP)
    step = descent.step_from(best)
    if step is not None:
        pairs = descent.modeller.pairs
        at_best = look_up(pairs["key"], best.pairs["key"], excess(best.pairs))
        # A model foresees too much relief for a limit that was broken all along.
        is_stubborn = among(payer(pairs), payer(before.unsecured)) & (at_best > 0)
        foreseen = np.where(is_stubborn, np.maximum(at_best, step.excess), step.excess)
        if merit_of(step.points, pairs, foreseen) < best.merit:
            pairs["value"] = pairs["bound"] + SIDE[pairs["kind"]] * foreseen
            return _charged(step.points, Security(pairs, step.reactions, before.worst, descent.modeller.model))
    return _result(descent, best._replace(worst=before.worst))


def _result(descent: Descent, best: Position) -> Secured:
    """The latest step knows the multipliers best, even if it was not taken."""
    points = best.points
    reactions = best.reactions
    accuracy = 0.0
    if (step := descent.latest) is not None:
        accuracy = max(best.merit - step.merit, descent.tolerance(best))
        points = points._replace(x=points.x.copy(), z=step.points.z, controls=points.controls.copy())
        own, latest = (Variables(x, best.sweep.data.n_nodes) for x in (points.x, step.points.x))
        own.lam_p[:], own.lam_q[:] = latest.lam_p, latest.lam_q
        points.controls["gradient"] = step.points.controls["gradient"]
        reactions = reactions.with_gradients_of(step.reactions)
    pairs = descent.modeller.with_multipliers(best.pairs)
    return _charged(points, Security(pairs, reactions, best.worst, descent.modeller.model, accuracy))


def _charged(points: Points, security: Security) -> Secured:
    outcome = points.outcome.copy()
    outcome["cost"] += security.cost
    return points._replace(outcome=outcome), security
