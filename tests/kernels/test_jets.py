"""The arithmetic of jets, against finite differences of the functions that they stand for."""

import numpy as np
import pytest

from pp_facts.kernels import jets
from tests.kernels.interpreted import interpreted

POINT = np.array([0.3, 1.05, 0.97, -0.4, 0.2, 0.6])
# The first derivatives alone, and the whole jets of four, five and six variables.
each_size = pytest.mark.parametrize("size", [7, 17, 22, 28])


def jet_of(function, size=28, h=1e-4):
    """By central differences, in the layout that `jets` documents."""

    def slope(of, i):
        step = h * np.eye(6)[i]
        return lambda x: (of(x + step) - of(x - step)) / (2 * h)

    firsts = [slope(function, i) for i in range(6)]
    seconds = [slope(firsts[i], j) for j in range(6) for i in range(j + 1)]
    return np.array([entry(POINT) for entry in [function, *firsts, *seconds][:size]], complex)


def voltage(x):
    return x[1] * np.exp(1j * x[0] + 0.3 * x[3] * x[5]) + (1 - 2j) * x[2] * x[4] ** 2


def current(x):
    return np.exp(np.array([0.2j, -0.5, 0.4 + 0.1j, 0.7j, 0.3, -0.6j]) @ x)


def written_by(kernel, size, *arguments):
    out = np.full(size, np.nan, complex)
    interpreted(kernel)(out, *arguments)
    return out


def assert_is_jet_of(jet, function):
    np.testing.assert_allclose(jet, jet_of(function, len(jet)), atol=1e-6)


def test_second_derivatives_follow_the_first_ones_column_by_column():
    places = [interpreted(jets.second)(i, j) for j in range(6) for i in range(j + 1)]
    assert places == list(range(jets.FIRST_ORDER, jets.SECOND_ORDER))


@pytest.mark.parametrize(("size", "variable"), [(7, jets.U1), (17, jets.DELTA), (17, jets.U0), (28, jets.SHARED_TAP)])
def test_a_function_of_one_variable_has_no_other_derivative(size, variable):
    value = np.exp(2j * POINT[variable])
    jet = written_by(jets.function_of, size, variable, value, 2j * value, -4 * value)
    assert_is_jet_of(jet, lambda x: np.exp(2j * x[variable]))


@each_size
def test_a_product_has_the_derivatives_of_the_product(size):
    jet = written_by(jets.multiply, size, jet_of(voltage), jet_of(current))
    assert_is_jet_of(jet, lambda x: voltage(x) * current(x))


def test_a_combination_has_the_derivatives_of_the_weighted_sum():
    jet = written_by(jets.combine, 28, 2 - 1j, jet_of(voltage), 0.5j, jet_of(current))
    assert_is_jet_of(jet, lambda x: (2 - 1j) * voltage(x) + 0.5j * current(x))


@each_size
def test_power_conjugates_the_current(size):
    jet = written_by(jets.power, size, jet_of(voltage), jet_of(current), np.zeros(size, complex))
    assert_is_jet_of(jet, lambda x: voltage(x) * current(x).conjugate())


def test_a_constant_factor_can_be_made_to_vary_afterwards():
    factor = np.exp(2j * POINT[jets.SHARED_TAP])
    jet = factor * jet_of(voltage)
    interpreted(jets.vary_factor)(jet, jets.SHARED_TAP, 2j * factor, -4 * factor, jet_of(voltage))
    assert_is_jet_of(jet, lambda x: np.exp(2j * x[jets.SHARED_TAP]) * voltage(x))
