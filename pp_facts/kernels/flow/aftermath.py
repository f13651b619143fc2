"""Power flows after outages, in which the machines share what is lost and no unit leaves its range.

It is the iteration of `newton.py`, with two more steps in each synchronous area:

- Active power is shared in two stages: what is lost before the first step, and the change in losses after each.
- Machines beyond a reactive limit let their voltage go, all at once as in pandapower. Then a slack that stands for a
  unit does so too. The last machine that holds a voltage keeps it, whatever that takes.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_facts.kernels.flow.devices import devices_are_sound
from pp_facts.kernels.flow.lanes import FIXED_V, Lanes, P, Q, V
from pp_facts.kernels.flow.newton import OFF, PV, Members, deliver, evaluate, start, take, take_steps
from pp_facts.kernels.jit import entry, inner
from pp_facts.kernels.records import Array, Network, record
from pp_facts.kernels.simd import LANES, load, total

# Before the outage. The weights are in the order in which they are tried. A slack that `yields` keeps its Q limits.
MACHINE = record(real="power low high slack_weight unlimited capacity", index="node", integer="yields")
# After an outage: its synchronous area or `GONE`, and whether it is the slack there, which notes the power `lost`.
ROLE = record(real="lost", integer="area slack")
GONE = -1
# After a stage of sharing: its `share` of any more, and by how much it would `overshoot` the limit that it is at.
STAGE = record(real="power share overshoot")

# Mismatches, per unit: below these the losses mean something, and reactive powers are good enough to decide on.
_ROUGH = 0.05
_DECIDED = 1e-6
# A slack may be this far beyond a limit.
_TRACE = 1e-7
MOST_RELEASES = 30
# After so many steps, an iteration whose mismatch is large and grows has no solution near it.
_WILD_STEPS = 4
# Nor has one whose mismatch does not halve in so many: just past a nose, Newton's method wanders at a small one.
_STALLED_STEPS = 6
_TIERS = 5


class Sharing(NamedTuple):
    """`roles` is (member, machine), and `stages` receives (member, stage, machine). It `is_distributed` by any weights.

    A member is spared the share `undone` of the mismatch that its outage makes. Its `extra` receives that power.
    Machines let their voltages go in so many `releases` at most.
    """

    machines: Array
    roles: Array
    undone: Array
    stages: Array
    is_distributed: bool
    releases: Array


@inner
def _weight(machine: Array, role: Array, area: int, tier: int, of_losses: bool) -> float:
    as_slack = 1.0 if role["slack"] and of_losses else 0.0
    weights = (machine["slack_weight"], as_slack, machine["unlimited"], machine["capacity"], 1.0)
    if role["area"] != area:
        return 0.0
    return float(weights[tier])


@inner
def _room(machine: Array, stage: Array, sign: float) -> float:
    return machine["high"] - stage["power"] if sign > 0.0 else stage["power"] - machine["low"]


@inner
def _spread(
    machines: Array, roles: Array, area: int, stage: Array, amount: float, of_losses: bool, is_distributed: bool
) -> float:
    """Add the `amount` to the powers of the `stage`, by the first weights that have room. Returns what finds none."""
    sign = math.copysign(1.0, amount)
    left = abs(amount)
    for tier in range(0 if is_distributed else 1, _TIERS):
        # Each machine gives level·weight, or all its room. The level rises until they give enough.
        level = 0.0
        while True:
            free = full = 0.0
            for i in range(len(machines)):
                weight = _weight(machines[i], roles[i], area, tier, of_losses)
                room = _room(machines[i], stage[i], sign)
                if room > level * weight:
                    free += weight
                elif weight > 0.0:
                    full += room
            if free == 0.0 or left - full <= level * free * (1.0 + 1e-12):
                break
            level = (left - full) / free

        for i in range(len(machines)):
            weight = _weight(machines[i], roles[i], area, tier, of_losses)
            room = _room(machines[i], stage[i], sign)
            if weight > 0.0 and room > level * weight:
                stage[i]["power"] += sign * level * weight
                stage[i]["share"] = weight / free
            elif weight > 0.0:
                stage[i]["power"] += sign * room
                stage[i]["overshoot"] = max(stage[i]["overshoot"], level * weight - room if free else left - full)
        if free > 0.0:
            return 0.0
        left -= full
    return sign * left


@inner
def _reset(stage: Array, power: float) -> None:
    stage["power"] = power
    stage["share"] = stage["overshoot"] = 0.0


@inner
def _share_what_is_lost(lanes: Lanes, lane: int, sharing: Sharing, m: int) -> None:
    machines, roles, stages = sharing.machines, sharing.roles[m], sharing.stages[m]
    for i in range(len(machines)):
        _reset(stages[0, i], machines[i]["power"])
    for role in roles:
        if role["slack"] and role["lost"]:
            _spread(machines, roles, role["area"], stages[0], role["lost"], np.bool_(False), sharing.is_distributed)
    for i in range(len(machines)):
        _reset(stages[1, i], stages[0, i]["power"])
        stages[1, i]["share"] = roles[i]["slack"]
        lanes.nodes[machines[i]["node"], P, lane] += stages[0, i]["power"] - machines[i]["power"]


@inner
def _feed_in(lanes: Lanes, lane: int, node: int, row: int, power: float) -> None:
    lanes.nodes[node, row, lane] += power
    lanes.mismatch[node, row - P, lane] -= power


@inner
def _share_losses(lanes: Lanes, lane: int, sharing: Sharing, m: int, slack: int) -> float:
    """Share anew all that the slack's area needs beyond the first stage. Returns the mismatch that this makes."""
    machines, roles, stages = sharing.machines, sharing.roles[m], sharing.stages[m]
    area = roles[slack]["area"]
    at_slack = np.int64(machines[slack]["node"])
    needed = lanes.mismatch[at_slack, 0, lane]
    own = stages[1, slack]
    is_alone = own["share"] == 1.0 and not own["overshoot"] and not sharing.is_distributed
    if is_alone and machines[slack]["low"] < own["power"] + needed < machines[slack]["high"]:
        own["power"] += needed
        _feed_in(lanes, lane, at_slack, np.int64(P), needed)
        return 0.0

    for i in range(len(machines)):
        if roles[i]["area"] == area:
            more = stages[1, i]["power"] - stages[0, i]["power"]
            needed += more
            _feed_in(lanes, lane, np.int64(machines[i]["node"]), np.int64(P), -more)
            _reset(stages[1, i], stages[0, i]["power"])
    shortfall = _spread(machines, roles, area, stages[1], needed, np.bool_(True), sharing.is_distributed)
    if shortfall:
        stages[1, slack]["power"] += shortfall
        stages[1, slack]["share"] = 1.0
        stages[1, slack]["overshoot"] = abs(shortfall)
    for i in range(len(machines)):
        if roles[i]["area"] == area:
            more = stages[1, i]["power"] - stages[0, i]["power"]
            _feed_in(lanes, lane, np.int64(machines[i]["node"]), np.int64(P), more)
    moved = 0.0
    for i in range(len(machines)):
        if roles[i]["area"] == area and machines[i]["node"] != at_slack:
            moved = max(moved, abs(lanes.mismatch[machines[i]["node"], 0, lane]))
    return moved


@inner
def _beyond_q_limit(lanes: Lanes, lane: int, points: Array, k: int) -> float:
    """Positive above the upper one, and negative below the lower."""
    q = lanes.mismatch[k, 1, lane]
    return q - min(max(q, points[k]["q_min"]), points[k]["q_max"])


@inner
def _release(lanes: Lanes, lane: int, points: Array, k: int) -> None:
    _feed_in(lanes, lane, k, np.int64(Q), lanes.mismatch[k, 1, lane] - _beyond_q_limit(lanes, lane, points, k))
    lanes.nodes[k, FIXED_V, lane] = 0.0


@inner
def _holds(lanes: Lanes, lane: int, points: Array, k: int, slack: int) -> bool:
    """Whether node k still holds its voltage, in the area that has its slack at that node."""
    return points[k]["kind"] == PV and points[k]["area"] == points[slack]["area"] and lanes.nodes[k, FIXED_V, lane] > 0


@inner
def _release_machines(lanes: Lanes, lane: int, points: Array, slack: int) -> float:
    """Returns the mismatch that this makes. If the slack has let go, the one nearest to its range goes on holding."""
    keeper = slack
    least = math.inf
    for k in range(0 if lanes.nodes[slack, FIXED_V, lane] else len(points)):
        if _holds(lanes, lane, points, k, slack) and abs(_beyond_q_limit(lanes, lane, points, k)) < least:
            least = abs(_beyond_q_limit(lanes, lane, points, k))
            keeper = k
    moved = 0.0
    for k in range(len(points)):
        if _holds(lanes, lane, points, k, slack) and k != keeper and _beyond_q_limit(lanes, lane, points, k) != 0.0:
            _release(lanes, lane, points, k)
            moved = max(moved, abs(lanes.mismatch[k, 1, lane]))
    return moved


@inner
def _release_slack(lanes: Lanes, lane: int, points: Array, extra: Array, slack: int, trace: float) -> bool:
    """If it is a `trace` beyond a limit and another machine has room. The others then hold their voltages afresh."""
    beyond = _beyond_q_limit(lanes, lane, points, slack)
    if abs(beyond) < trace or not lanes.nodes[slack, FIXED_V, lane]:
        return False
    has_help = False
    for k in range(len(points)):
        if points[k]["kind"] == PV and points[k]["area"] == points[slack]["area"]:
            q = lanes.nodes[k, Q, lane] + lanes.mismatch[k, 1, lane] - (points[k]["injection"] + extra[k]).imag
            has_help |= (points[k]["q_max"] - q if beyond > 0.0 else q - points[k]["q_min"]) > _DECIDED
    if not has_help:
        return False
    _release(lanes, lane, points, slack)
    for k in range(len(points)):
        if points[k]["kind"] == PV and points[k]["area"] == points[slack]["area"]:
            lanes.nodes[k, Q, lane] = (points[k]["injection"] + extra[k]).imag
            lanes.nodes[k, V, lane] = points[k]["v"]
            lanes.nodes[k, FIXED_V, lane] = 1.0
            lanes.mismatch[k, 1, lane] = 0.0
    return True


@inner
def _undo(lanes: Lanes, lane: int, points: Array, extra: Array, share: float) -> None:
    for k in range(len(points)):
        if points[k]["kind"] != OFF:
            extra[k] = share * complex(lanes.mismatch[k, 0, lane], lanes.mismatch[k, 1, lane])
            _feed_in(lanes, lane, k, np.int64(P), extra[k].real)
            _feed_in(lanes, lane, k, np.int64(Q), extra[k].imag)


@inner
def _is_hopeless(progress: Array, own_error: float, error: float) -> bool:
    """`error` is the mismatch once the losses are shared, and `own_error` that which the step has left."""
    if progress["steps"] <= 1 or error < progress["to_halve"] / 2:
        progress["to_halve"] = error
        progress["stalled"] = 0
    else:
        progress["stalled"] += 1
    is_tame = progress["steps"] <= _WILD_STEPS or own_error < _ROUGH
    falls = error < (math.inf if is_tame else progress["error"])
    return not (falls and progress["stalled"] < _STALLED_STEPS)


@inner
def _judge(lanes: Lanes, lane: int, members: Members, sharing: Sharing, tolerance: float, iterations: int) -> None:
    """Let a lane go on, perhaps with other injections or fewer voltages held, or deliver its result."""
    progress = lanes.progress[lane]
    m = progress["member"]
    points = members.nodes[m]
    machines = sharing.machines
    roles = sharing.roles[m]
    error = lanes.error[lane]
    is_first = progress["steps"] == progress["rounds"] == 0
    if is_first and sharing.undone[m]:
        _undo(lanes, lane, points, members.extra[m], sharing.undone[m])
    elif error < (_DECIDED if is_first else _ROUGH):
        for i in range(len(roles)):
            if roles[i]["slack"]:
                error = max(error, _share_losses(lanes, lane, sharing, m, i))

    released = False
    is_decided = error < max(_DECIDED, tolerance)
    for i in range(len(roles) if is_decided and progress["rounds"] < sharing.releases[m] else 0):
        if roles[i]["slack"]:
            node = np.int64(machines[i]["node"])
            if _release_machines(lanes, lane, points, node) >= tolerance:
                released = True
            elif machines[i]["yields"]:
                released |= _release_slack(lanes, lane, points, members.extra[m], node, max(_TRACE, tolerance))
    gives_up = _is_hopeless(progress, lanes.error[lane], error)
    if released:
        progress["rounds"] += 1
        progress["steps"] = 0
    elif error < tolerance:
        deliver(lanes, lane, members, devices_are_sound(lanes, lane, members.controls[m]))
    elif gives_up or progress["steps"] >= iterations or progress["rounds"] >= MOST_RELEASES:
        deliver(lanes, lane, members, np.bool_(False))
    progress["error"] = error
    progress["steps"] += 1


@entry
def solve_aftermaths(
    lanes: Lanes, network: Network, members: Members, sharing: Sharing, tolerance: float, iterations: int
) -> None:
    """Each member has its own nodes, at the voltages before the outage. There must be one at least."""
    count = len(members.status)
    for lane in range(LANES):
        lanes.moving[lane] = 0.0
        if lane >= count:  # an idle lane needs sound numbers too
            take(lanes, lane, members, np.int64(0), np.bool_(True))
    taken = 0
    while taken < count or total(load(lanes.moving, 0)):
        for lane in range(LANES):
            if not lanes.moving[lane] and taken < count:
                start(lanes, lane, network, members, np.int64(taken), np.bool_(True))
                _share_what_is_lost(lanes, lane, sharing, np.int64(taken))
                taken += 1
        evaluate(lanes, network, members)
        for lane in range(LANES):
            if lanes.moving[lane]:
                _judge(lanes, lane, members, sharing, tolerance, iterations)
        take_steps(lanes, network, members)
