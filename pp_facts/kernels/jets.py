"""Second-order forward differentiation in the six variables of a controlled branch.

A jet is a row of complex numbers: a value, its 6 first derivatives, and the upper triangle of its second ones, column
by column. So its first `jet_size(n)` entries are the whole jet of a function of the first n variables.
"""

from pp_facts.kernels.jit import inner
from pp_facts.kernels.records import Array

DELTA, VA, VB, U0, U1, SHARED_TAP = range(6)
FIRST_ORDER = 7
SECOND_ORDER = 28


@inner
def jet_size(variables: int) -> int:
    return FIRST_ORDER + variables * (variables + 1) // 2


@inner
def second(i: int, j: int) -> int:
    """Where a jet keeps the derivative in variables i ≤ j."""
    return jet_size(j) + i


@inner
def function_of(out: Array, variable: int, value: complex, slope: complex, curvature: complex) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    out[0] = value
    out[1 + variable] = slope
    if len(out) > FIRST_ORDER:
        out[second(variable, variable)] = curvature


@inner
def multiply(out: Array, a: Array, b: Array) -> None:
    for k in range(1, len(out)):
        out[k] = a[k] * b[0] + a[0] * b[k]
    out[0] = a[0] * b[0]
    k = FIRST_ORDER
    for j in range(1, FIRST_ORDER):
        if k == len(out):
            break
        for i in range(1, j + 1):
            out[k] += a[i] * b[j] + a[j] * b[i]
            k += 1


@inner
def combine(out: Array, p: complex, a: Array, q: complex, b: Array) -> None:
    for k in range(len(out)):
        out[k] = p * a[k] + q * b[k]


@inner
def vary_factor(out: Array, variable: int, slope: complex, curvature: complex, a: Array) -> None:
    """`out` holds p·a for a constant p. Add what follows if p varies with `variable`, the jets' last."""
    out[1 + variable] += slope * a[0]
    for i in range(variable + 1):
        out[second(i, variable)] += slope * a[1 + i]
    out[second(variable, variable)] += slope * a[1 + variable] + curvature * a[0]


@inner
def power(out: Array, voltage: Array, current: Array, scratch: Array) -> None:
    for k in range(len(out)):
        scratch[k] = current[k].conjugate()
    multiply(out, voltage, scratch)
