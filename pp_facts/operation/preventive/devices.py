"""The devices after an outage: as they are, or frozen into admittances."""

import cmath

import numpy as np

from pp_facts.elements.control_models import (
    GENERATES,
    IS_CONSTANT,
    IS_DISC,
    IS_SERIES,
    IS_STEPPED,
    model_of,
)
from pp_facts.kernels.records import (
    CONTROL,
    FIXED_RATIO,
    QUADRATURE_VOLTAGE,
    SUSCEPTANCE,
    UNUSED,
    Array,
)
from pp_facts.kernels.views import Variables
from pp_facts.operation.limits.reactions import can_react

_PROBE = 1e-7


class OutageDevices:
    """The `controls` that the power flows get: one for each of the OPF's, a shunt for each, and an UNUSED one.

    Devices that do not react are frozen as `to_native` freezes them. A converter is then a fixed ratio, and its
    reactive power that shunt. `chain` has the slopes of these controls' settings in the OPF's variables.
    `is_at_an_end` marks the nodes of the series devices that react.
    """

    def __init__(self, solved: Array, branches: Array, variables: Variables, react: bool) -> None:
        count = len(solved)
        self.controls = np.zeros(count * (1 if react else 2) + 1, CONTROL)
        self.controls["model"] = UNUSED
        self.controls[:count] = solved
        self.controls["model"][:count][IS_STEPPED[solved["model"]]] = UNUSED
        self.series = np.full(len(branches), len(self.controls) - 1)
        is_series = IS_SERIES[solved["model"]]
        self.series[solved["site"][is_series]] = np.flatnonzero(is_series)

        reacting = branches[solved["site"][is_series & can_react(solved) & react]]
        self.is_at_an_end = np.zeros(len(variables.vm), bool)
        self.is_at_an_end[reacting["f"]] = self.is_at_an_end[reacting["t"]] = True

        self._first_setting = len(variables.x)
        self.chain = np.zeros((len(self.controls), 2, self._first_setting + 3 * count))
        # An SSSC whose current runs against its angle has the opposite setting.
        self.sign = np.where((solved["model"] == QUADRATURE_VOLTAGE) & (solved["current"] < 0), -1.0, 1.0)
        for c in np.flatnonzero(~IS_STEPPED[solved["model"]] & (solved["model"] != UNUSED)).tolist():
            model = solved["model"][c]
            if not (react or IS_CONSTANT[model] or GENERATES[model]):
                self._freeze(c, count + c, branches, variables)
                continue
            self.chain[c, 0, self._first_setting + 3 * c] = self.sign[c]
            self.chain[c, 1, self._first_setting + 3 * c + 1] = IS_DISC[model]
            if self.sign[c] < 0:
                self.controls["u"][c] = -solved["u"][c, 0], solved["u"][c, 1] + np.pi

    def take_out(self, controls: Array, lost: list[int]) -> None:
        """Switch those of the OPF off in a copy of the `controls`, with their shunts."""
        for own in lost:
            controls["model"][own : -1 : len(self.sign)] = UNUSED

    def in_variables(self, slopes: Array) -> Array:
        """From slopes (function, control, u0 or u1) to those in the OPF's variables."""
        return np.einsum("fcu,cuv->fv", slopes, self.chain)

    def _freeze(self, c: int, shunt: int, branches: Array, variables: Variables) -> None:
        control = self.controls[c].copy()
        positions = variables.positions()
        a = b = control["site"]
        branch = None
        if IS_SERIES[control["model"]]:
            branch = branches[control["site"]]
            a, b = (branch["t"], branch["f"]) if control["at_to"] else (branch["f"], branch["t"])
        where = [positions.va[a], positions.va[b], positions.vm[a], positions.vm[b]]
        point = np.r_[variables.x[where], np.nan_to_num(control["u"])]
        frozen = _frozen(control, branch, *point)
        slopes = [
            (_frozen(control, branch, *nudged) - frozen) / _PROBE for nudged in point + _PROBE * np.eye(len(point))
        ]
        where += [self._first_setting + 3 * c, self._first_setting + 3 * c + 1]

        self.controls["model"][[c, shunt]] = (UNUSED if branch is None else FIXED_RATIO), SUSCEPTANCE
        self.controls["u"][c] = frozen[:2]
        self.controls["u"][shunt, 0] = frozen[2]
        self.controls["site"][shunt] = a
        self.controls["host"][shunt] = control["host"] if branch is None else control["site"] + 1
        for variable, slope in zip(where, slopes, strict=True):
            self.chain[c, :, variable] += slope[:2]
            self.chain[shunt, 0, variable] += slope[2]


def _frozen(
    control: Array, branch: Array | None, angle_a: float, angle_b: float, va: float, vb: float, u0: float, u1: float
) -> Array:
    """The real and imaginary part of its ratio, and its susceptance."""
    model = model_of(control["model"])
    if branch is None:
        return np.array([1.0, 0.0, model.drawn(u0, va).imag / va**2])
    ratio = model.ratio(u0, u1, va)
    own, mutual = (branch["ytt"], branch["ytf"]) if control["at_to"] else (branch["yff"], branch["yft"])
    current = own * va * ratio + mutual * cmath.rect(vb, angle_b - angle_a)
    made = (va * (ratio - 1) * current.conjugate()).imag
    return np.array([ratio.real, ratio.imag, -made / va**2])
