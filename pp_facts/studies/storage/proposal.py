"""The schedule that the cuts and the energy limits make best, near the best one so far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_facts.kernels.records import Array
from pp_facts.studies.storage.balance import balanced
from pp_facts.studies.storage.interior import Optimum, Programme, solve_programme
from pp_facts.studies.storage.storages import Storages


@dataclass(frozen=True)
class ProposalSettings:
    # A power below this share of the storage's size is the solver's distance from zero.
    idle: float = 1e-5
    # Cycling costs this share of the usual price, so that a storage rests where it would gain nothing.
    wear: float = 1e-5
    # Wasting energy matters if this share of the promise rests on it. Each further attempt forbids it in more places.
    notable_waste: float = 0.1
    most_attempts: int = 4


SETTINGS = ProposalSettings()


class Model(NamedTuple):
    """The cost of each scenario, per hour, for the powers p = `centre_mw` + Δ that the storages take:

        max over the cuts (height + slope·Δ)  +  Σ kink·(|p| − |centre_mw|)  +  Σ damping·Δ²/2

    A scenario counts by its `weight`. `size_mw` is by storage, and `price` the size of a usual slope.
    """

    centre_mw: Array
    height: Array
    slope: Array
    kink: Array
    damping: Array
    weight: Array
    size_mw: Array
    price: float

    def saving(self, taken_mw: Array) -> float:
        """Without the damping."""
        by_cut = self.height + (self.slope * (taken_mw - self.centre_mw)[:, None]).sum(axis=2)
        of_kinks = (np.abs(taken_mw) - np.abs(self.centre_mw)) @ self.kink
        return float(-self.weight @ (by_cut.max(axis=1) + of_kinks))

    def of_storages(self, columns: Array, taken_mw: Array) -> "Model":
        """With all others at these powers."""
        moved_mw = taken_mw - self.centre_mw
        moved_mw[:, columns] = 0.0
        height = self.height + (self.slope * moved_mw[:, None]).sum(axis=2)
        by_storage = ("centre_mw", "slope", "kink", "damping", "size_mw")
        return self._replace(height=height, **{name: getattr(self, name)[..., columns] for name in by_storage})


class Proposal(NamedTuple):
    """`shares` are those of each scenario's cuts in its price."""

    taken_mw: Array
    energy_mwh: Array
    shares: Array


def propose(storages: Storages, model: Model, least_move: float, tolerance: float) -> Proposal | None:
    """None if no schedule keeps the energy limits. A power stays if it would move by less than a share of its size.

    At a negative price the programme charges and discharges at once. If that gains more than the `tolerance`, it runs
    again with one direction there.
    """
    statement = _Statement(storages, model)
    least_mw = storages.least_mw
    most_mw = storages.most_mw
    idle_mw = SETTINGS.idle * model.size_mw
    proposal = None
    for _ in range(SETTINGS.most_attempts):
        if (optimum := statement.solve(least_mw, most_mw)) is None:
            break
        charged, discharged, wanted_mwh = statement.read(optimum)
        taken_mw = charged - discharged
        stays = np.abs(taken_mw - model.centre_mw) < least_move * model.size_mw
        rests = np.abs(taken_mw) < idle_mw
        rounded_mw = np.select([stays, rests], [model.centre_mw, 0.0], taken_mw)
        wastes = np.minimum(charged, discharged) > idle_mw
        proposal = Proposal(*balanced(storages, rounded_mw, wanted_mwh, (stays | rests) & ~wastes), optimum.shares)

        promise = model.saving(taken_mw)
        if not wastes.any() or promise - model.saving(proposal.taken_mw) < SETTINGS.notable_waste * promise + tolerance:
            break
        fills = storages.stored_mwh(charged) + storages.stored_mwh(-discharged) > 0
        least_mw = np.where(wastes & fills, 0.0, least_mw)
        most_mw = np.where(wastes & ~fills, 0.0, most_mw)
    return proposal


class _Statement:
    """x holds the powers that are charged, discharged and spilled, by scenario, and then any energies.

    Each scenario has a balance if they are in time order, and else each run. Powers are shares of the storage's size,
    and energies count in the mean duration of a balance at that size.
    """

    def __init__(self, storages: Storages, model: Model) -> None:
        self._storages = storages
        self._model = model
        periods = storages.periods
        count = len(periods.duration_h)
        balance_of = np.arange(count) if periods.are_in_order else periods.run_of
        self._unit_h = periods.duration_h.sum() / (balance_of.max() + 1)

        summing = sparse.csr_matrix((periods.duration_h / self._unit_h, (balance_of, np.arange(count))))
        stored = [storages.charge_efficiency, -1 / storages.discharge_efficiency, -np.ones(len(storages))]
        columns = [-sparse.kron(summing, sparse.diags(own)) for own in stored]
        self._energy_range = np.zeros((2, 0))
        if periods.are_in_order:
            each = sparse.eye(count * len(storages), format="csr")
            before = each[(len(storages) * periods.before[:, None] + np.arange(len(storages))).ravel()]
            columns.append(each - sparse.diags(storages.retention.ravel()) @ before)
            self._energy_range = (storages.energy_range / (self._unit_h * model.size_mw)).reshape(2, -1)
        self._balance = sparse.hstack(columns, "csr")
        self._inflow = (summing @ storages.inflow_mw / model.size_mw).ravel()

    def solve(self, least_mw: Array, most_mw: Array) -> Optimum | None:
        model = self._model
        size = model.size_mw
        least, most, centre = (power / size for power in (least_mw, most_mw, model.centre_mw))
        least_energy, most_energy = self._energy_range
        # Each scenario's cost, in units of the mean one's at the usual price and size.
        weight = model.weight[:, None] / (model.weight.mean() * model.price * size.mean())
        cycling = weight * size * (model.kink + SETTINGS.wear * model.price)
        damping = weight * size**2 * model.damping
        nothing = np.zeros(centre.shape)

        def x(*parts: Array) -> Array:
            return np.concatenate([part.ravel() for part in parts])

        programme = Programme(
            cost=x(cycling, cycling, nothing, 0 * least_energy),
            damping=x(damping, damping, nothing, 0 * least_energy),
            centre=x(centre.clip(0), (-centre).clip(0), nothing, (least_energy + most_energy) / 2),
            low=x(least.clip(0), (-most).clip(0), nothing, least_energy),
            high=x(most.clip(0), (-least).clip(0), self._storages.inflow_mw / size, most_energy),
            balance=self._balance,
            inflow=self._inflow,
            height=weight * (model.height - (model.slope * model.centre_mw[:, None]).sum(axis=2)),
            slope=weight[..., None] * model.slope * size,
        )
        return solve_programme(programme)

    def read(self, optimum: Optimum) -> tuple[Array, Array, Array]:
        """The MW charged and discharged, and the MWh after each scenario. Without an order, those count from zero."""
        storages = self._storages
        periods = storages.periods
        charged, discharged, spilled, *energy = optimum.x.reshape(-1, *storages.least_mw.shape) * self._model.size_mw
        if periods.are_in_order:
            return charged, discharged, energy[0] * self._unit_h
        energy_mwh = storages.stored_mwh(charged) + storages.stored_mwh(-discharged)
        energy_mwh += periods.duration_h[:, None] * (storages.inflow_mw - spilled)
        energy_mwh = periods.cumulated(energy_mwh)
        energy_mwh[periods.ends] = 0.0
        return charged, discharged, energy_mwh
