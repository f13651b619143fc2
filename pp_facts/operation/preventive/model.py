"""Chooses the pairs that the OPF sees, and models them around one position."""

from dataclasses import dataclass

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.kernels.views import join_records
from pp_facts.operation.limits.cuts import Cuts, Model
from pp_facts.operation.pairs import (
    NO_PAIRS,
    Limit,
    among,
    either_end,
    excess,
    first_of_each,
    is_flow,
    is_voltage,
    look_up,
    payer,
    worst_of_each,
)
from pp_facts.operation.preventive.cuts import make_cuts, values_at
from pp_facts.operation.preventive.position import ROOM, Position, Step


@dataclass(frozen=True)
class ModelSettings:
    # A pair gets a cut before it is broken: within this share of a flow's limit, or this much per unit of any other.
    near_flow: float = 0.03
    near: float = 0.002
    # One that has been broken keeps it for so many rounds.
    memory: int = 3
    # A cut binds if its multiplier is this share of its limit's price, or of a typical marginal cost.
    binds: float = 1e-4
    # An earlier cut stays if its slopes differ by this share from the new one's: it is from the other side of a kink.
    # A flow's slopes also turn with its angle, which the cuts across it model.
    unlike: float = 1e-2
    unlike_flow: float = 0.05
    # So it is if this share of them is in one alone: a machine at its limit has no slope in its set-point.
    switched: float = 1e-4
    # Beyond so many voltages near their limit, most are taken to move with their own node alone.
    few_voltages: int = 60
    # Not so one whose shift by the outage is larger than this, per unit, or costs this share of the merit.
    large_shift: float = 0.03
    costly_shift: float = 2e-4


SETTINGS = ModelSettings()


class Modeller:
    """Remembers what the rounds have found: the latest `model`, and the pairs that were broken on the way.

    `known` are pairs with their multipliers in another solve.
    """

    def __init__(self, known: Array = NO_PAIRS, model: Model | None = None) -> None:
        self.model = model
        self._known = known
        self._broken: list[Array] = []
        self._was_sticky = False
        self._learnt: Cuts | None = None

    @property
    def pairs(self) -> Array:
        """Those of the model, with their multipliers."""
        return self._known if self.model is None else self.model.pairs

    @property
    def wanted(self) -> Array:
        """The pairs that the next model needs the values of."""
        return join_records([self.pairs, *self._broken])

    @property
    def last_broken(self) -> Array:
        return self._broken[-1] if self._broken else NO_PAIRS

    def with_multipliers(self, pairs: Array) -> Array:
        pairs = pairs.copy()
        keys, position = np.unique(self.pairs["key"], return_inverse=True)
        pairs["multiplier"] = look_up(pairs["key"], keys, np.bincount(position, self.pairs["multiplier"]))
        return pairs

    def note(self, position: Position) -> None:
        """What a step has broken, whether or not it is taken."""
        pairs = position.pairs[excess(position.pairs) > 0]
        self._broken = [*self._broken, pairs[first_of_each(payer(pairs), -excess(pairs))]][-SETTINGS.memory :]

    def learn_from(self, trial: Position, step: Step, least_error: float) -> None:
        """Of a step that is not taken: cuts at its end, for the limits that cost this much more than foreseen."""
        assert self.model is not None
        modelled = self.model.pairs
        worst = first_of_each(payer(modelled), -step.excess)
        pairs = worst_of_each(trial.pairs)
        foreseen = np.maximum(look_up(payer(pairs), payer(modelled[worst]), step.excess[worst]), 0.0)
        is_shifted = among(payer(pairs), payer(self.model.shifted))
        pairs = pairs[(pairs["price"] * (excess(pairs) - foreseen) > least_error) & ~is_shifted]
        self._learnt = make_cuts(trial.sweep, trial.points, pairs) if len(pairs) else None

    def around(self, centre: Position, sticky: tuple[bool, bool]) -> Model:
        """`sticky` is as in `linearise`."""
        pairs = self.with_multipliers(centre.pairs)
        binds = _binds(pairs, centre)
        was_broken = among(pairs["key"], join_records([NO_PAIRS, *self._broken])["key"])
        chosen = is_near(pairs) | binds | was_broken
        is_mild = self._mild_voltages(pairs[chosen], centre)
        shifted = self._as_shifted(pairs[chosen][is_mild], centre)
        curved = pairs[is_flow(pairs) & binds & (pairs["value"] > 0)]
        pairs = pairs[chosen][~is_mild]

        is_across = np.arange(len(pairs) + len(curved)) >= len(pairs)
        cuts = make_cuts(centre.sweep, centre.points, join_records([pairs, curved]), is_across, sticky)
        limits = cuts.take(~is_across)
        self._was_sticky &= all(sticky)  # cuts at a machine's limit and cuts past it would block each other
        if self.model is not None:
            limits = limits.joined(_lowered(self._worth_keeping(limits, centre), centre))
        self._was_sticky = all(sticky)
        curvatures = curved["multiplier"] / curved["value"]
        ends = np.flatnonzero(centre.sweep.devices.is_at_an_end)
        self.model = Model(limits, shifted, cuts.take(is_across), curvatures, ends, centre.sweep.state.demand[ends])
        return self.model

    def _worth_keeping(self, fresh: Cuts, centre: Position) -> Cuts:
        """The cuts that have been learnt, and those that bind and are from the other side of a kink.

        A state that solves does not show how near to a collapse it is, so the latest cut of one stays in any case.
        """
        assert self.model is not None
        cuts = self.model.limits
        is_latest = np.zeros(len(cuts.pairs), bool)
        is_latest[np.unique(cuts.pairs["key"], return_index=True)[1]] = True
        is_averted = (cuts.pairs["kind"] == int(Limit.SOLUTION)) & ~among(cuts.pairs["key"], centre.pairs["key"])
        cuts = cuts.take((_binds(cuts.pairs, centre) & self._was_sticky) | (is_averted & is_latest))
        cuts = cuts.take(_is_unlike(cuts, fresh))
        learnt, self._learnt = self._learnt, None
        return cuts if learnt is None else learnt.joined(cuts)

    @staticmethod
    def _mild_voltages(pairs: Array, centre: Position) -> Array:
        """A mask of those that need no cut."""
        of_voltages = is_voltage(pairs)
        if np.count_nonzero(of_voltages) <= SETTINGS.few_voltages:
            return np.zeros(len(pairs), bool)
        shift = np.abs(pairs["value"] - centre.sweep.variables.vm[pairs["site"] * of_voltages])
        matters = (shift > SETTINGS.large_shift) | (
            shift * pairs["multiplier"] > SETTINGS.costly_shift * abs(centre.merit)
        )
        return of_voltages & ~among(payer(pairs), payer(pairs[matters]))

    def _as_shifted(self, pairs: Array, centre: Position) -> Array:
        shifted = pairs[first_of_each(payer(pairs), -excess(pairs))]
        shifted["value"] -= centre.sweep.variables.vm[shifted["site"]]
        if self.model is not None:  # another outage may be the worst by now
            before = self.model.shifted
            shifted["multiplier"] += look_up(payer(shifted), payer(before), before["multiplier"]) * (
                shifted["multiplier"] == 0
            )
        return shifted


def is_near(pairs: Array, times: float = 1.0) -> Array:
    """A mask: a limit's worst pair if that is near it, and a flow's others near the worst, by their worse end."""
    over = excess(pairs)
    worst = first_of_each(payer(pairs), -over)
    bar = look_up(payer(pairs), payer(pairs[worst]), np.maximum(over[worst], 0.0))
    counts = np.zeros(len(pairs), bool)
    counts[first_of_each(either_end(pairs), -over)] = True
    counts &= is_flow(pairs)
    counts[worst] = True
    return counts & (over > bar - times * np.where(is_flow(pairs), SETTINGS.near_flow * pairs["bound"], SETTINGS.near))


def _binds(pairs: Array, centre: Position) -> Array:
    return pairs["multiplier"] > SETTINGS.binds * np.minimum(pairs["price"], centre.points.outcome["price"][0])


def _is_unlike(earlier: Cuts, fresh: Cuts) -> Array:
    """A mask of the earlier ones."""
    unlike = np.ones(len(earlier.pairs), bool)
    rows, same = np.nonzero(earlier.pairs["key"][:, None] == fresh.pairs["key"])
    columns = np.flatnonzero(earlier.slopes.any(axis=0) | fresh.slopes.any(axis=0))
    old, new = earlier.slopes[np.ix_(rows, columns)], fresh.slopes[np.ix_(same, columns)]
    size = (new**2).sum(axis=1)
    gap = ((old - new) ** 2).sum(axis=1) + ((earlier.after[rows] - fresh.after[same]) ** 2).sum(axis=(1, 2))
    share = np.where(is_flow(fresh.pairs[same]), SETTINGS.unlike_flow, SETTINGS.unlike)
    switched = ((old + new) ** 2).sum(axis=1, where=(old == 0) != (new == 0))
    unlike[rows] = (gap > share**2 * size) | (switched > SETTINGS.switched**2 * size)
    return unlike


def _lowered(cuts: Cuts, centre: Position) -> Cuts:
    """An excess need not be convex. A cut that lies above it at the centre is lowered to as far below."""
    pairs = cuts.pairs.copy()
    pairs["multiplier"] = 0.0
    is_known = among(pairs["key"], centre.pairs["key"])
    # Once its outage solves, a cut only has to keep it so. Its bound was the charge for not solving.
    is_averted = ~is_known & (pairs["kind"] == int(Limit.SOLUTION))
    constant = cuts.constant + pairs["bound"] * is_averted
    pairs["bound"][is_averted] = 0.0
    here = values_at(cuts._replace(constant=constant), centre.points, centre.reactions)
    actual = np.where(is_known, look_up(pairs["key"], centre.pairs["key"], excess(centre.pairs)), -ROOM)
    return cuts._replace(pairs=pairs, constant=constant - np.maximum(here - actual, 0.0) * (1 + is_known))
