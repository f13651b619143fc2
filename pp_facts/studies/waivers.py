"""The waivers that leave a solved study with no limit broken after its outages."""

from collections.abc import Iterator, Sequence

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.emergency import WAIVABLE, Waiver
from pp_facts.operation.limits.names import NamedLimit, name_limit
from pp_facts.operation.pairs import SIDE, Limit, is_voltage
from pp_facts.operation.states import NO_OUTAGE
from pp_facts.studies.problem import StudySolution

# A level lies this far beyond what the net reaches, so that the same dispatch is inside it: a share, and per unit.
_SPARE_SHARE = 1e-3
_SPARE = 2e-4


def unsecured_limits(solution: StudySolution) -> Iterator[tuple[int, Array, NamedLimit]]:
    """Each state's number, with a pair that it breaks and the name of that."""
    unsecured = {k: security.unsecured for k, security in solution.securities.items() if solution.feasible[k]}
    positions = np.array([k for k, pairs in unsecured.items() if len(pairs)], int)
    for stage, states in solution.by_stage():
        for problem, in_chunk, own, _ in solution.problem.chunks(np.intersect1d(positions, states)):
            data = problem.with_built(stage.built).data
            for k, position in zip(in_chunk.tolist(), own.tolist(), strict=True):
                yield from ((k, pair, name_limit(data, position, pair)) for pair in unsecured[k])


def with_waivers_for(solution: StudySolution, waivers: Sequence[Waiver], room: float = 1.0) -> tuple[Waiver, ...]:
    """These, raised to the worst that any state reaches after an outage, with so many times the usual `room`."""
    by_limit = {waiver[:3]: waiver for waiver in waivers}
    for k, pair, named in unsecured_limits(solution):
        is_after_outage = pair["outage"] != NO_OUTAGE or not solution.problem.table.is_normal[k]
        if not is_after_outage or named.limit not in WAIVABLE:
            continue
        side = SIDE[pair["kind"]]
        spare = room * (_SPARE + (0.0 if is_voltage(pair) else _SPARE_SHARE * abs(pair["value"])))
        level = None if pair["kind"] == Limit.SOLUTION else float((pair["value"] + side * spare) * named.scale)
        known = by_limit.get(named[:3])
        if known is None or (level is not None and known.level is not None and side * level > side * known.level):
            by_limit[named[:3]] = Waiver(*named[:3], level)
    return tuple(by_limit[limit] for limit in sorted(by_limit))
