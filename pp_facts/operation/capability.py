"""Capability curves in the OPF. Few of their segments bind, so each becomes a row only once it is broken."""

from typing import NamedTuple

import numpy as np

from pp_facts.grid.capability import Curve
from pp_facts.kernels.opf.solver import FEASIBLE
from pp_facts.kernels.records import Array
from pp_facts.kernels.views import Variables
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.margin import copied_units
from pp_facts.operation.arrays.segments import OUTPUT, REACTIVE
from pp_facts.operation.limits.additions import Terms

_LOWER = -1
_UPPER = 1
_BINDS = 10 * FEASIBLE


class _Affine(NamedTuple):
    """constant + Σ factors·x[positions]"""

    constant: float
    positions: Array
    factors: Array

    def at(self, x: Array) -> Array:
        return self.constant + x[..., self.positions] @ self.factors


class CurvedUnit(NamedTuple):
    """A gen or sgen in one copy of the grid: its curve, and its P and Q in the variables of a state."""

    curve: Curve
    p: _Affine
    q: _Affine

    def excess(self, x: Array) -> Array:
        """How far Q is outside the curve; negative inside."""
        q_min, q_max = self.curve.limits(self.p.at(x))
        q = self.q.at(x)
        return np.maximum(q - q_max, q_min - q)


class _Segment(NamedTuple):
    """The piece of one unit's lower or upper limit that ends at its point `end`. The first and the last are level."""

    unit: int
    side: int
    end: int


def curved_units(data: ProblemData, k: int) -> list[CurvedUnit]:
    """Those that run in state k."""
    injections = data.injections
    if not injections.curves:
        return []
    row = data.table.row[k]
    growth = data.formulation.growth
    positions = Variables.of_sizes(data.n_nodes, data.states.units.shape[1])
    owners = data.unit_owners
    roles = data.segments.role[data.unit_segments]
    found = []
    for owner, curve in injections.curves.items():
        if not data.topology.alive[k, owner]:
            continue
        fixed = data.fixed_power[row, owner]
        output, reactive = (np.flatnonzero((owners == owner) & (roles == role)) for role in (OUTPUT, REACTIVE))
        p = _Affine(fixed.real, positions.dispatch[output], np.ones(len(output)))
        q = _Affine(fixed.imag, positions.dispatch[reactive], np.ones(len(reactive)))
        if growth is not None and growth.variable[owner] >= 0:
            variable = positions.vm[data.growth_nodes][growth.variable[owner]]
            p = _Affine(p.constant, np.r_[p.positions, variable], np.r_[p.factors, growth.step[row, owner].real])
        found.append(CurvedUnit(curve, p, q))
        if (margin := data.rules.loading_margin) is not None:
            originals, copies = copied_units(data)
            stressed_p = _Affine((1 + margin) * p.constant, p.positions, (1 + margin) * p.factors)
            in_copy = positions.dispatch[copies[np.isin(originals, reactive)]]
            found.append(CurvedUnit(curve, stressed_p, _Affine((1 + margin) * q.constant, in_copy, q.factors)))
    return [unit for unit in found if len(unit.p.positions) + len(unit.q.positions)]


class CapabilityRows:
    """The segments that one state has needed so far."""

    def __init__(self, units: list[CurvedUnit]) -> None:
        self.units = units
        self.segments: list[_Segment] = []
        self._replaced: set[_Segment] = set()

    def are_kept(self, x: Array) -> bool:
        return all(unit.excess(x) <= FEASIBLE for unit in self.units)

    def update(self, x: Array) -> bool:
        """Add what the solution x breaks, and replace what holds it back wrongly. Returns whether anything changed."""
        astray = [segment for segment in self.segments if segment not in self._replaced and self._is_astray(segment, x)]
        self._replaced.update(astray)  # once only, so that the rounds end
        wanted = [self._segment_at(i, x) for i, unit in enumerate(self.units) if unit.excess(x) > FEASIBLE / 10]
        for segment in astray:
            towards_x = np.sign(self._segment_at(segment.unit, x).end - segment.end)
            wanted.append(segment._replace(end=segment.end + int(towards_x)))
        new = [segment for segment in dict.fromkeys(wanted) if segment not in self.segments]
        self.segments = [segment for segment in self.segments if segment not in astray] + new
        return bool(astray or new)

    def _is_astray(self, segment: _Segment, x: Array) -> bool:
        """Where a curve is not convex, a segment's line runs inside it further on."""
        unit = self.units[segment.unit]
        at_zero, slope = self._line(segment)
        p = unit.p.at(x)
        on_line = at_zero + slope * p
        on_curve = unit.curve.limits(p)[1 if segment.side == _UPPER else 0]
        binds = segment.side * (on_line - unit.q.at(x)) < _BINDS
        return bool(binds and segment.side * (on_curve - on_line) > _BINDS)

    def _segment_at(self, number: int, x: Array) -> _Segment:
        unit = self.units[number]
        p = unit.p.at(x)
        side = _UPPER if unit.q.at(x) > unit.curve.limits(p)[1] else _LOWER
        return _Segment(number, side, int(np.searchsorted(unit.curve.p, p)))

    def _line(self, segment: _Segment) -> tuple[float, float]:
        """Its Q at no active power, and its slope."""
        curve = self.units[segment.unit].curve
        bound = curve.q_max if segment.side == _UPPER else curve.q_min
        end = segment.end
        start = max(end - 1, 0)
        if end in (0, len(curve.p)):
            return bound[start], 0.0
        slope = (bound[end] - bound[start]) / (curve.p[end] - curve.p[start])
        return bound[start] - slope * curve.p[start], slope

    def terms(self) -> list[Terms]:
        terms = []
        for segment in self.segments:
            _, p, q = self.units[segment.unit]
            side = segment.side
            at_zero, slope = self._line(segment)
            variables = np.r_[q.positions, p.positions]
            coefficients = side * np.r_[q.factors, -slope * p.factors]
            terms.append(Terms.one(variables, coefficients, side * (at_zero + slope * p.constant - q.constant)))
        return terms
