"""How far the scores on a sample of the states are from the true ones, judged by the plans that have both.

The error of a plan is taken as a constant, plus an error for each of its devices. Those are independent and normal, so
the known plans give every other one a corrected score and its deviation.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.search.planning import Sites

# In units of a device's variance: that of the constant, and of what no sum over the devices explains.
_OF_THE_CONSTANT = 1e4
_UNEXPLAINED = 0.1
# Plans that differ only in a minor device have the same error, however poor the sample is.
# So this share of their common error is a floor under that of a device.
_OF_THE_COMMON_ERROR = 0.3


class SampleError:
    """`errors` are true scores less the sample's, of two plans or more. `of_a_device` is a standard deviation."""

    def __init__(self, errors: Mapping[Sites, float]) -> None:
        self._plans = list(errors)
        values = np.array(list(errors.values()))
        self._mean = values.mean()
        self._inverse = np.linalg.inv(_covariance(self._plans, self._plans) + _UNEXPLAINED * np.eye(len(values)))
        self._coefficients = self._inverse @ (values - self._mean)
        by_differences = np.sqrt((values - self._mean) @ self._coefficients / (len(values) - 1))
        by_common_error = _OF_THE_COMMON_ERROR * abs(self._mean) / np.sqrt(max(map(len, errors)))
        self.of_a_device = float(max(by_differences, by_common_error))

    def of(self, plans: Sequence[Sites]) -> tuple[Array, Array]:
        """The expected error of each, and its standard deviation."""
        with_known = _covariance(plans, self._plans)
        own = np.array([_OF_THE_CONSTANT + len(plan) + _UNEXPLAINED for plan in plans])
        variance = own - (with_known @ self._inverse * with_known).sum(axis=1)
        return self._mean + with_known @ self._coefficients, self.of_a_device * np.sqrt(variance)


def _covariance(plans: Sequence[Sites], others: Sequence[Sites]) -> Array:
    return np.array([[_OF_THE_CONSTANT + len(set(plan) & set(other)) for other in others] for plan in plans])
