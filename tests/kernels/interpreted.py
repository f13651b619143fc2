"""Runs an inner kernel as plain Python, with numpy in place of the vector instructions, so that nothing compiles."""

import functools
from types import FunctionType

import numpy as np
from numba.extending import is_jitted

from pp_facts.kernels import simd


class _Vector(np.ndarray):
    """A value, as in the kernels: `a += b` leaves other names for `a` as they were."""

    __iadd__, __isub__, __imul__ = np.ndarray.__add__, np.ndarray.__sub__, np.ndarray.__mul__


def _fill(width, value):
    return np.full(width, value).view(_Vector)


def _load(width, array, offset):
    assert array.flags.c_contiguous
    return array.flat[int(offset) + np.arange(width)].view(_Vector)


def _store(array, offset, vector):
    assert array.flags.c_contiguous
    array.flat[int(offset) + np.arange(len(vector))] = vector


_VECTOR_INSTRUCTIONS = {
    "load": functools.partial(_load, simd.LANES),
    "load4": functools.partial(_load, 4),
    "fill": functools.partial(_fill, simd.LANES),
    "fill4": functools.partial(_fill, 4),
    "store": _store,
    "total": sum,
    "largest": max,
    "maximum": np.maximum,
    "magnitude": np.abs,
}


@functools.cache
def interpreted(kernel):
    """A copy of the kernel that calls such copies of its callees. Their modules stay as they are."""
    function = kernel.py_func
    scope = dict(function.__globals__)
    for name in scope.keys() & function.__code__.co_names:
        if is_jitted(scope[name]):
            scope[name] = interpreted(scope[name])
        elif name in _VECTOR_INSTRUCTIONS and scope[name] is getattr(simd, name):
            scope[name] = _VECTOR_INSTRUCTIONS[name]
    return FunctionType(function.__code__, scope)
