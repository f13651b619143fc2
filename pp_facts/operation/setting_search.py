"""Sets the devices to lower a value that no OPF can minimise, such as a user's function.

    minimise over the settings u    value(the OPF's solution with the devices fixed at u)

in each state by itself, and within the devices' ranges. The value has no derivatives, so this is a direct search along
each setting in turn, after Rosenbrock, "An Automatic Method for Finding the Greatest or Least Value of a Function": a
step that helps is taken again, and one that does not is reversed and halved. All states take their steps together.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_facts.elements.control_models import IS_DISC, IS_STEPPED, UNUSED
from pp_facts.kernels.records import Array
from pp_facts.operation.solution import Solution


@dataclass(frozen=True)
class SettingSearchSettings:
    # As shares of a setting's range. The first step reaches an end from the middle.
    first_step: float = 0.5
    last_step: float = 2e-3
    # A search along one setting takes some 12 passes. More than these only creep along a valley.
    most_passes: int = 30
    # Per unit or radians: far above the OPF's tolerance, and small beside any range.
    probe: float = 1e-4


SETTINGS = SettingSearchSettings()


class SettingSearch:
    """It begins at the OPF's own `solution`. `solve` takes controls as (state, copy, control), and a warm start."""

    def __init__(
        self, solution: Solution, solve: Callable[[Array, Solution], Solution], values: Callable[[Solution], Array]
    ) -> None:
        self._first = solution
        self._solve = solve
        self._values = values
        self._ranges = ranges = solution.controls[:, 0]
        # A device that holds a set-point is not free to follow the value, and the OPF keeps the taps.
        holds = (ranges["hold_v"] > 0) | np.isfinite(ranges["hold_p"]) | np.isfinite(ranges["hold_q"])
        self._is_device = ~holds & ~IS_STEPPED[ranges["model"]] & (ranges["model"] != UNUSED.code)
        self._is_free = self._is_device & (ranges["high"] > ranges["low"])
        self._is_disc = IS_DISC[ranges["model"]]

    def best(self) -> Solution:
        """With the devices' ranges as they were, and the value's slopes as their `gradient`."""
        if not self._is_device.any():
            return self._first
        settings = self._descend()
        solution = self._at(settings)
        controls = solution.points.controls.copy()
        own = controls.reshape(solution.controls.shape)
        own["gradient"] = 0.0
        own["gradient"][:, 0] = self._slopes(settings, solution)
        for bound in ("low", "high"):
            own[bound][:, 0] = self._ranges[bound]
        return replace(solution, points=solution.points._replace(controls=controls))

    def _descend(self) -> Array:
        """The settings, as (state, control, u0 or u1)."""
        ranges = self._ranges
        settings = ranges["u"].copy()
        width = np.where(self._is_disc, 2 * ranges["high"], ranges["high"] - ranges["low"])
        steps = SETTINGS.first_step * self._with_second_axis(self._is_free)
        violation, value = self._merit(self._first)
        for _ in range(SETTINGS.most_passes):
            for control, axis in np.argwhere(steps.any(axis=0)).tolist():
                step = steps[:, control, axis]
                trial = settings.copy()
                trial[:, control, axis] += step * width[:, control]
                trial = self._within_ranges(trial)
                helps = np.abs(trial - settings).max(axis=(1, 2)) > 1e-9
                if helps.any():
                    new_violation, new_value = self._merit(self._at(trial))
                    helps &= np.where(violation + new_violation > 0, new_violation < violation, new_value < value)
                    settings[helps] = trial[helps]
                    violation[helps] = new_violation[helps]
                    value[helps] = new_value[helps]
                step[~helps] *= -0.5
                step[np.abs(step) < SETTINGS.last_step] = 0.0
        return settings

    def _with_second_axis(self, marked: Array) -> Array:
        """Only a disc has two settings."""
        return np.stack([marked, marked & self._is_disc], axis=-1)

    def _merit(self, solution: Solution) -> tuple[Array, Array]:
        """By state. Less violation goes before a lower value."""
        return solution.violation.copy(), self._values(solution)

    def _within_ranges(self, settings: Array) -> Array:
        ranges = self._ranges
        clipped = settings.copy()
        clipped[..., 0] = np.clip(settings[..., 0], ranges["low"], ranges["high"])
        radius = np.hypot(settings[..., 0], settings[..., 1])
        in_the_disc = settings * np.minimum(ranges["high"] / np.maximum(radius, 1e-300), 1.0)[..., None]
        return np.where(self._is_free[..., None], np.where(self._is_disc[..., None], in_the_disc, clipped), settings)

    def _at(self, settings: Array) -> Solution:
        """The devices of a loading margin's stressed copy stay free."""
        controls = self._first.controls.copy()
        own = controls[:, 0]
        own["u"] = settings
        for bound in ("low", "high"):
            own[bound][self._is_device] = settings[self._is_device, 0]
        return self._solve(controls, self._first)

    def _slopes(self, settings: Array, solution: Solution) -> Array:
        """By finite differences, towards zero so as to stay in range. Sizing within a budget needs them."""
        slopes = np.zeros(settings.shape)
        value = self._values(solution)
        for control, axis in np.argwhere(self._with_second_axis(self._is_device).any(axis=0)).tolist():
            probe = np.where(settings[:, control, axis] > 0, -SETTINGS.probe, SETTINGS.probe)
            trial = settings.copy()
            trial[:, control, axis] += probe
            moved = self._at(trial)
            is_known = ~moved.failed & ~solution.failed & self._is_device[:, control]
            slopes[is_known, control, axis] = (self._values(moved)[is_known] - value[is_known]) / probe[is_known]
        return slopes
