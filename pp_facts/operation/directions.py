"""A dcline runs one way at a time. Where power is free or has a negative price, the OPF would use both to waste it."""

from typing import NamedTuple

import numpy as np

from pp_facts.kernels.records import Array
from pp_facts.operation.arrays.data import ProblemData
from pp_facts.operation.arrays.margin import copied_units


class Link(NamedTuple):
    """The units of a dcline that may reverse. With no flow, those `backward` are at their upper bound, and those
    `forward` at their lower one.
    """

    backward: Array
    forward: Array


def reversible_links(data: ProblemData) -> list[Link]:
    segments = data.segments
    owners = data.unit_owners
    is_backward = segments.backward[data.unit_segments]
    carries = segments.delivers[data.unit_segments] != 0
    links = []
    for owner in np.unique(owners[is_backward]):
        own = (owners == owner) & carries
        link = Link(np.flatnonzero(own & is_backward), np.flatnonzero(own & ~is_backward))
        links.append(link)
        if data.copies > 1:
            originals, copies = copied_units(data)
            links.append(Link(*(copies[np.isin(originals, units)] for units in link)))
    return links


def close_counterflows(links: list[Link], units: Array, dispatch: Array) -> bool:
    """Where a link runs both ways, pin the `units` of the lesser flow. Returns whether any did."""
    closed = False
    for link in links:
        backward = (units["high"][link.backward] - dispatch[link.backward]).sum()
        forward = (dispatch[link.forward] - units["low"][link.forward]).sum()
        # A smaller flow is only the solver's distance from a bound.
        if min(backward, forward) <= 1e-6:
            continue
        closed = True
        if backward < forward:
            units["low"][link.backward] = units["high"][link.backward]
        else:
            units["high"][link.forward] = units["low"][link.forward]
    return closed
