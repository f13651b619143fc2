"""All hours of a day with their storages, as one model for Ipopt. It shares no code with pp_facts."""

from typing import NamedTuple

import casadi as ca
import pandapower as pp

import pp_facts as pf
from tests import reference_opf as reference


class Storage(NamedTuple):
    """At a row of the case's buses. It begins and ends half full."""

    bus: int
    mw: float
    mwh: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0


class Day(reference.Problem):
    def __init__(self, case, storages, load_scales, devices):
        self.storages, self.load_scales = storages, load_scales
        super().__init__(case, devices)

    def add_grid(self, *_):
        self.energy = [storage.mwh / 2 / self.base for storage in self.storages]
        for scale in self.load_scales:
            super().add_grid(scale, None, (), ())
        for storage, energy in zip(self.storages, self.energy, strict=True):
            self.require(energy - storage.mwh / 2 / self.base, 0, 0)
        self.cost /= len(self.load_scales)

    def add_shunt_devices(self):
        super().add_shunt_devices()
        for k, storage in enumerate(self.storages):
            charged, discharged = (self.variable(0, storage.mw / self.base) for _ in range(2))
            self.p[storage.bus] += charged - discharged
            stored = storage.charge_efficiency * charged - discharged / storage.discharge_efficiency
            energy = self.variable(0, storage.mwh / self.base, storage.mwh / 2 / self.base)
            self.require(ca.SX(energy - self.energy[k] - stored), 0, 0)
            self.energy[k] = energy


def solve_day(name, storages, load_scales, devices=()):
    """The mean cost of an hour."""
    solution = Day(reference.read_case(reference.pglib(name)), storages, load_scales, devices).solve()
    assert solution.converged
    return solution.cost


def net_with(name, storages):
    net = pf.networks.from_matpower(reference.pglib(name))
    for storage in storages:
        pp.create_storage(
            net,
            net.bus.index[storage.bus],
            0.0,
            storage.mwh,
            soc_percent=50,
            controllable=True,
            min_p_mw=-storage.mw,
            max_p_mw=storage.mw,
            min_q_mvar=0.0,
            max_q_mvar=0.0,
            charge_efficiency=storage.charge_efficiency,
            discharge_efficiency=storage.discharge_efficiency,
        )
    return net
