"""The device equations, written once. Their derivatives come from second-order forward differentiation.

The variables of the jets are δ, va, vb, u0, u1 and a tap's setting. End a of the branch holds the device, and
δ = θa − θb. Angles are measured from the voltage at end a.
"""

import math

import numpy as np

from pp_facts.elements.control_models import CHANGES_ADMITTANCE, IS_CONVERTER, IS_SHUNT
from pp_facts.kernels.jets import (
    DELTA,
    SECOND_ORDER,
    SHARED_TAP,
    U0,
    U1,
    VA,
    VB,
    combine,
    function_of,
    multiply,
    power,
    second,
    vary_factor,
)
from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import (
    ACTIVE_POWER,
    ADMITTANCE,
    BOOSTER,
    FIXED_RATIO,
    QUADRATURE_VOLTAGE,
    REACTIVE_CURRENT,
    REACTIVE_POWER,
    SERIES_VOLTAGE,
    SHIFT,
    SUSCEPTANCE,
    TAP,
    Array,
)

# Results: the power that bus a supplies, that enters the conductor at a and at b, the voltage behind the
# device, the current at a, and the part of that current at right angles to the direction u1.
SUPPLIED, INTO_A, INTO_B, INNER_VOLTAGE, CURRENT, ACROSS = range(6)
_FAR, _FAR_CURRENT, _TURN, _T0, _T1, _T2 = range(6, 12)


def new_jets() -> Array:
    return np.zeros((12, SECOND_ORDER), np.complex128)


@inner
def _admittance_change(out: Array, model: int, z: complex, u: float) -> None:
    """What the setting adds to the series admittance 1/z."""
    if model == ADMITTANCE:
        function_of(out, np.int64(U0), -1j * u - 1.0 / z, -1j, 0j)
    else:
        jx = 1j * z.imag
        y = 1.0 / (z - jx * u)
        function_of(out, np.int64(U0), y - 1.0 / z, jx * y * y, 2.0 * jx * jx * y * y * y)


@inner
def _vary_compensation(out: Array, z: complex, tap_slopes: Array, u: float) -> None:
    """Add to the jet of 1/(z − j·x·u) − 1/z what follows if z varies with a tap."""
    dz = tap_slopes[0]["z_from"]
    ddz = tap_slopes[1]["z_from"]
    plain = 1.0 / z
    y = 1.0 / (z - 1j * z.imag * u)
    slope = dz - 1j * dz.imag * u
    curvature = ddz - 1j * ddz.imag * u
    in_tap = np.int64(SHARED_TAP)
    out[1 + in_tap] = plain * plain * dz - y * y * slope
    out[second(np.int64(U0), in_tap)] = 1j * y * y * (dz.imag - 2.0 * z.imag * y * slope)
    of_plain = plain * plain * (2.0 * plain * dz * dz - ddz)
    out[second(in_tap, in_tap)] = y * y * (2.0 * y * slope * slope - curvature) - of_plain


@inner
def _inverse_ratio(branch: Array, tap_slopes: Array) -> tuple[complex, complex, complex]:
    """1/tap, with two derivatives in the tap's setting."""
    inverse = 1.0 / branch["tap"]
    if len(tap_slopes) == 0:
        return inverse, 0j, 0j
    share = tap_slopes[0]["tap"] * inverse
    return inverse, -share * inverse, (2.0 * share * share - tap_slopes[1]["tap"] * inverse) * inverse


@inner
def series_flows(
    jets: Array,
    size: int,
    branch: Array,
    tap_slopes: Array,
    control: Array,
    delta: float,
    va: float,
    vb: float,
    u0: float,
    u1: float,
) -> None:
    """Fill the result rows of `jets`, up to `size` entries each.

    The branch's whole π-model sees W in place of va:
    SHIFT va·exp(−j·u0); BOOSTER va·(1 − j·tan u0); SERIES_VOLTAGE va + u0 + j·u1;
    QUADRATURE_VOLTAGE va + j·u0·exp(j·u1). COMPENSATION turns x into x·(1 − u0).
    A series voltage draws its active power from the bus and makes its own reactive power.

    `tap_slopes` holds the branch's two derivatives in the setting of its tap, or nothing. That setting is u0 where
    the control is the TAP itself.
    """
    model = np.int64(control["model"])
    w = jets[INNER_VOLTAGE, :size]
    far = jets[_FAR, :size]
    near_i = jets[CURRENT, :size]
    far_i = jets[_FAR_CURRENT, :size]
    turn = jets[_TURN, :size]
    t0 = jets[_T0, :size]
    t1 = jets[_T1, :size]
    t2 = jets[_T2, :size]
    # Plain integers and complex numbers, so that numba compiles each helper once.
    in_delta = np.int64(DELTA)
    in_va = np.int64(VA)
    in_vb = np.int64(VB)
    in_u0 = np.int64(U0)
    in_u1 = np.int64(U1)
    in_tap = in_u0 if model == TAP else np.int64(SHARED_TAP)
    is_tapped = len(tap_slopes) > 0
    one = 1.0 + 0j

    phasor = complex(math.cos(delta), -math.sin(delta))
    function_of(t0, in_delta, phasor, -1j * phasor, -phasor)
    function_of(t1, in_vb, complex(vb), one, 0j)
    multiply(far, t0, t1)

    function_of(w, in_va, complex(va), one, 0j)
    if model in (SHIFT, BOOSTER):
        phasor = complex(math.cos(u0), -math.sin(u0))
        tangent = math.tan(u0)
        if model == SHIFT:
            function_of(t0, in_u0, phasor, -1j * phasor, -phasor)
        else:
            slope = -1j * (1.0 + tangent * tangent)
            function_of(t0, in_u0, 1.0 - 1j * tangent, slope, 2.0 * tangent * slope)
        function_of(t1, in_va, complex(va), one, 0j)
        multiply(w, t0, t1)
    elif model == FIXED_RATIO:
        function_of(t0, in_u0, complex(u0, u1), one, 0j)
        t0[1 + U1] = 1j
        function_of(t1, in_va, complex(va), one, 0j)
        multiply(w, t0, t1)
    elif model == SERIES_VOLTAGE:
        function_of(t2, in_u0, complex(u0, u1), one, 0j)
        t2[1 + U1] = 1j
        combine(w, one, w, one, t2)
    elif model == QUADRATURE_VOLTAGE:
        phasor = complex(math.cos(u1), math.sin(u1))
        function_of(turn, in_u1, phasor, 1j * phasor, -phasor)
        function_of(t0, in_u0, 1j * u0, 1j, 0j)
        multiply(t2, t0, turn)
        combine(w, one, w, one, t2)

    from_v, to_v, from_i, to_i = (far, w, far_i, near_i) if control["at_to"] else (w, far, near_i, far_i)
    combine(from_i, branch["yff"], from_v, branch["yft"], to_v)
    combine(to_i, branch["ytf"], from_v, branch["ytt"], to_v)
    if is_tapped:
        slope_of, curvature_of = tap_slopes[0], tap_slopes[1]
        vary_factor(from_i, in_tap, slope_of["yff"], curvature_of["yff"], from_v)
        vary_factor(from_i, in_tap, slope_of["yft"], curvature_of["yft"], to_v)
        vary_factor(to_i, in_tap, slope_of["ytf"], curvature_of["ytf"], from_v)
        vary_factor(to_i, in_tap, slope_of["ytt"], curvature_of["ytt"], to_v)
    if CHANGES_ADMITTANCE[model]:
        inverse, slope, curvature = _inverse_ratio(branch, tap_slopes)
        combine(t0, inverse, from_v, -one, to_v)
        _admittance_change(t1, model, branch["z_from"], u0)
        if is_tapped:
            vary_factor(t0, in_tap, slope, curvature, from_v)
            _vary_compensation(t1, branch["z_from"], tap_slopes, u0)
        multiply(t2, t0, t1)
        combine(from_i, one, from_i, inverse.conjugate(), t2)
        if is_tapped:
            vary_factor(from_i, in_tap, slope.conjugate(), curvature.conjugate(), t2)
        if branch["z_to"] != branch["z_from"]:
            _admittance_change(t1, model, branch["z_to"], u0)
            multiply(t2, t0, t1)
        combine(to_i, one, to_i, -one, t2)

    supplied = jets[SUPPLIED, :size]
    into_a = jets[INTO_A, :size]
    power(into_a, w, near_i, t0)
    power(jets[INTO_B, :size], far, far_i, t0)
    for k in range(size):
        supplied[k] = into_a[k]
    if IS_CONVERTER[model]:
        power(t1, t2, near_i, t0)
        for k in range(size):
            supplied[k] -= 1j * t1[k].imag
    if model == QUADRATURE_VOLTAGE:
        power(jets[ACROSS, :size], turn, near_i, t0)


@inner
def shunt_draw(model: int, v: float) -> tuple[complex, complex, complex]:
    """The power that a shunt control draws for each unit of its setting, and two derivatives in v."""
    if model == SUSCEPTANCE:
        return 1j * v * v, 2j * v, 2j
    if model == REACTIVE_CURRENT:
        return 1j * v, 1j, 0j
    if model == ACTIVE_POWER:
        return -1.0 + 0j, 0j, 0j
    if model == REACTIVE_POWER:
        return 1j, 0j, 0j
    return 0j, 0j, 0j


@inner
def shunt_works(control: Array, on: Array) -> bool | Array:
    return IS_SHUNT[control["model"]] and (control["host"] == 0 or on[control["host"] - 1] != 0)


@inner
def ends(branch: Array, control: Array) -> tuple[np.int64, np.int64]:
    """The nodes a and b of a series control."""
    f = np.int64(branch["f"])
    t = np.int64(branch["t"])
    return (t, f) if control["at_to"] else (f, t)


@inner
def current_angle(branch: Array, control: Array, delta: float, va: float, vb: float, u0: float) -> float:
    """The angle of the current under a QUADRATURE_VOLTAGE u0, from I = I₀ + j·u0·Yaa·I/|I|."""
    near, mutual = (branch["ytt"], branch["ytf"]) if control["at_to"] else (branch["yff"], branch["yft"])
    natural = near * va + mutual * vb * complex(math.cos(delta), -math.sin(delta))
    across = (1j * u0 * near).imag
    along = math.sqrt(max(natural.real**2 + natural.imag**2 - across * across, 0.0))
    return math.atan2(natural.imag, natural.real) + math.atan2(across, along)
