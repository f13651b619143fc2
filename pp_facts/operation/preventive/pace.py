"""How long the steps of a securing may be, and when it is done."""

import numpy as np

from pp_facts.kernels.records import SETTLED_ACCURACY, Array

# Shares of the cost. A round's error below the first ends the rounds, and below the second they are near their end.
_TOLERANCE = 3e-7
_ROUGHLY = 1e-3
_NEAR = 1e-2
# After so many rounds near the end the tolerance doubles each round, and after twice as many the damping rises too.
# Half as many will do where the cost is mostly that of excess, and so no better than its price.
_PATIENCE = 9
# One of a long study's many states starts from a like one, at about its optimum, and stops sooner.
_LIKE_TOLERANCE = SETTLED_ACCURACY
_LIKE_PATIENCE = 3
# Rounds that circle around a kink repeat their errors to this share, and more of them would end no nearer.
_REPEATED = 0.25
# So many rounds after the start or a trial, the end counts as near.
_MOST_ROUGH_ROUNDS = 12
# After so many rounds, the dispatch is near enough to its end to say which outages matter.
_FIRST_ROUNDS = 3
# In typical marginal costs.
_FIRST_DAMPING = 0.05
# The damping falls by this factor a round at most.
_RELAXATION = 3.0
# Per unit.
_MOST_ROOM = 1e-4
# The cost is nearly flat in the voltages, and a long first step in them leads to a poor local optimum. So they start
# heavy, in the length of a step and against one per unit of power, and each gets lighter while it keeps its direction.
_VOLTAGE_WEIGHTS = (30.0, 3e4)
_LIGHTER = 4.0
# Per unit: how much farther a voltage that is being held back may want to go.
_WAY_TO_GO = 0.01


class Pace:
    """`scale` is the size of the cost. `room` is how far inside their limits the rows are aimed, per unit.

    The rows have no curvature, so a step is damped by as much as the last one turned out to have. That is the rule of
    Barzilai and Borwein, "Two-Point Step Size Gradient Methods". `accuracy` is what more rounds might gain.
    """

    def __init__(self, scale: float, typical_price: float, n_nodes: int) -> None:
        self.scale = scale
        self.damping = _FIRST_DAMPING * typical_price
        self.room = 0.0
        self.accuracy = 0.0
        self.voltage_weights = np.full(n_nodes, _VOLTAGE_WEIGHTS[1])
        self._voltage_step = np.zeros(n_nodes)
        self._share = _TOLERANCE
        self._full_patience = self._patience = _PATIENCE
        self._rounds = 0
        self._rough_rounds = 0
        self._calm_rounds = 0
        self._accuracies: list[float] = []

    def start_afresh(self) -> None:
        self.damping /= _RELAXATION**3
        self._rough_rounds = 0
        self._calm_rounds = 0

    def start_near_the_end(self) -> None:
        self.voltage_weights[:] = _VOLTAGE_WEIGHTS[0]
        self._rounds = _FIRST_ROUNDS
        self._share = _LIKE_TOLERANCE
        self._full_patience = _LIKE_PATIENCE

    @property
    def is_near(self) -> bool:
        """Whether the next step should be a short one."""
        return self._rough_rounds > 0 and self.accuracy <= _NEAR * self.scale

    @property
    def is_calm(self) -> bool:
        return self._calm_rounds > 0

    @property
    def tolerance(self) -> float:
        wanted = self._share * self.scale * 2.0 ** max(self._calm_rounds - self._patience, 0)
        return max(wanted, self.accuracy) if self._circles else wanted

    @property
    def _circles(self) -> bool:
        """Whether the last two rounds have repeated the two before, and no better."""
        if self._calm_rounds < _PATIENCE:
            return False
        before, last = np.reshape(self._accuracies[-4:], (2, 2))
        return bool(((last >= before) & (last <= (1 + _REPEATED) * before)).all())

    @property
    def least_gain(self) -> float:
        return self._share * self.scale

    @property
    def has_just_calmed(self) -> bool:
        return self._calm_rounds == 1

    @property
    def has_found_its_bearings(self) -> bool:
        """Once, early on."""
        return self._rounds == _FIRST_ROUNDS

    def note_step(self, length: float, error: float, voltage_step: Array | None) -> None:
        """`error` is by how much the Lagrangian has turned out higher than expected.

        `voltage_step` is None where the cost is mostly that of excess.
        """
        self.accuracy = abs(error) + self.damping * length
        self._patience = self._full_patience // 2 if voltage_step is None else self._full_patience
        if voltage_step is not None:
            self._follow(voltage_step)
        if self._calm_rounds or self.accuracy <= _ROUGHLY * self.scale or self._rough_rounds == _MOST_ROUGH_ROUNDS:
            self._calm_rounds += 1
        self._accuracies.append(self.accuracy)
        self._rough_rounds += 1
        self._rounds += 1
        least = self.damping * _RELAXATION if self._calm_rounds > 2 * self._patience else self.damping / _RELAXATION
        self.damping = max(2 * error / max(length, 1e-12), least)

    def _follow(self, voltage_step: Array) -> None:
        turn = np.sign(voltage_step * self._voltage_step)
        pull = self.damping * self.voltage_weights @ np.where(turn >= 0, np.abs(voltage_step), 0.0)
        self.accuracy += pull * _WAY_TO_GO
        if self._calm_rounds <= 2 * self._patience:
            self.voltage_weights = np.clip(self.voltage_weights / _LIGHTER**turn, *_VOLTAGE_WEIGHTS)
        self._voltage_step = voltage_step

    def note_surprise(self, excess: float, price_of_room: float) -> None:
        """What the tolerance allows is spent on room, so that the next such excess breaks no limit."""
        self.room = min(max(excess, self.room / 2), self.tolerance / max(price_of_room, 1e-9), _MOST_ROOM)

    def retreat(self, least_damping: float) -> None:
        self.damping = _RELAXATION * max(self.damping, least_damping)
