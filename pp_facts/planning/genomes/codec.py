"""Between a population method's genomes and the plans and settings that they stand for."""

import math
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from pp_facts.elements.control_models import FOLLOWS_CURRENT, IS_DISC, IS_SERIES, UNUSED
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.cost_model import MOST_PARTS
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import CONTROL, Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.planning.genomes.dispatch import DispatchGenes
from pp_facts.search.planning import Sites
from pp_facts.search.space import Choice, Decoded, Space

NO_DEVICE = -1


class DeviceGenes(Enum):
    """What a genome holds of each device, beside its kind and site."""

    NONE = auto()
    RATINGS = auto()
    SETTINGS = auto()


def plan_of(candidates: Iterable[int]) -> Sites:
    return tuple(sorted(int(candidate) for candidate in candidates if candidate != NO_DEVICE))


def filled_slots(controls: Array, data: ProblemData) -> Array:
    """A mask of one state's controls. The net's own keep their place, even where they are out of service."""
    is_of_the_net = np.arange(len(controls) // data.copies) < len(data.grid.controls)
    return np.tile(is_of_the_net, data.copies) | (controls["model"] != UNUSED.code)


class Codec:
    """A genome has a device in each of its `slots`. Its operating genes are the dispatch, and then the settings of
    each state after the first.
    """

    def __init__(self, sizer: Sizer, slots: int, genes: DeviceGenes, dispatch: DispatchGenes | None = None) -> None:
        self.sizer = sizer
        self.slots = slots
        self.dispatch = dispatch
        catalogue = sizer.catalogue
        groups = range(len(catalogue.groups))
        self._first_member = np.searchsorted(catalogue.group, groups)

        choices = [_choice(catalogue, group, genes) for group in groups]
        self._width = max(choice.n_settings for choice in choices) if genes is DeviceGenes.SETTINGS else 0
        dispatch_start = np.zeros(0) if dispatch is None else dispatch.start
        self.n_dispatch = len(dispatch_start)
        later_settings = np.full((len(sizer.states) - 1) * slots * self._width, 0.5)
        start = np.r_[dispatch_start, later_settings]
        self.space = Space(choices, slots, len(start), start)

        # By group, with a last entry for `NO_DEVICE`.
        self._controls = np.zeros((len(groups) + 1, MOST_PARTS), CONTROL)
        self._controls["model"] = UNUSED.code
        self._controls["hold_p"] = self._controls["hold_q"] = np.nan
        for group in groups:
            parts = catalogue.template_controls(group)
            self._controls[group, : len(parts)] = parts
        self._is_plant = np.array([*(template.kind.is_plant for template in catalogue.templates), False])

    def candidates(self, decoded: Decoded) -> Array:
        """As (genome, slot)."""
        return np.where(decoded.kind >= 0, self._first_member[decoded.kind] + decoded.site, NO_DEVICE)

    def plans(self, genomes: Array) -> list[Sites]:
        return [plan_of(row) for row in self.candidates(self.space.decode(genomes)).tolist()]

    def controls(self, decoded: Decoded) -> tuple[Array, Array]:
        """The candidates, sorted with empty slots last, and their fixed controls as (genome, state, two a slot)."""
        catalogue = self.sizer.catalogue
        candidates = self.candidates(decoded)
        order = np.argsort(np.where(candidates == NO_DEVICE, len(catalogue), candidates), axis=1)
        genomes = np.arange(len(candidates))[:, None]
        candidates = candidates[genomes, order]
        group = decoded.kind[genomes, order]
        genes = np.take_along_axis(self._setting_genes(decoded), order[:, None, :, None], axis=2)
        genes = np.where(self._is_plant[group][:, None, :, None], genes[:, :1], genes)  # one output in all states

        # As (genome, state, slot, part).
        controls = np.repeat(self._controls.take(group, axis=0)[:, None], genes.shape[1], axis=1)
        branch = catalogue.branch[candidates][:, None]
        node = catalogue.node[candidates][:, None]
        controls["site"] = np.where(IS_SERIES[controls["model"]], branch[..., None], node[..., None])
        controls["host"][..., 1] = branch + 1
        _fix_at_genes(controls, genes)
        return candidates, controls.reshape(*controls.shape[:2], MOST_PARTS * self.slots)

    def _setting_genes(self, decoded: Decoded) -> Array:
        """As (genome, state, slot, gene)."""
        n_genomes = len(decoded.kind)
        n_states = len(self.sizer.states)
        # A device has a gene for each of its two parts, and one more for the angle in a disc.
        genes = np.zeros((n_genomes, n_states, self.slots, 3))
        genes[:, 0] = decoded.settings
        later = decoded.operating[:, self.n_dispatch :]
        genes[:, 1:, :, : self._width] = later.reshape(n_genomes, n_states - 1, self.slots, self._width)
        return genes


def _choice(catalogue: Catalogue, group: int, genes: DeviceGenes) -> Choice:
    controls = catalogue.template_controls(group)
    n_angles = int(IS_DISC[controls["model"]].sum()) if genes is DeviceGenes.SETTINGS else 0
    n_settings = 0 if genes is DeviceGenes.NONE else len(controls) + n_angles
    candidates = catalogue.groups[group]
    places = catalogue.place[catalogue.members(group)]
    return Choice(
        candidates.kind, places, candidates.max_count, n_settings, float(controls["high"][0]) if len(controls) else 0.0
    )


def _fix_at_genes(controls: Array, genes: Array) -> None:
    """A device's genes are its first part's setting, that setting's angle if it has one, and its second part's."""
    is_disc = IS_DISC[controls["model"]]
    of_second_part = np.where(is_disc[..., 0], genes[..., 2], genes[..., 1])
    shares = np.stack([genes[..., 0], of_second_part], axis=-1)
    value = controls["low"] + (controls["high"] - controls["low"]) * shares
    angle = (2 * genes[..., 1:2] - 1) * math.pi

    u = controls["u"]
    u[..., 0] = controls["low"] = controls["high"] = np.where(is_disc, value * np.cos(angle), value)
    u[..., 1] = np.where(is_disc, value * np.sin(angle), np.where(FOLLOWS_CURRENT[controls["model"]], np.nan, 0.0))
