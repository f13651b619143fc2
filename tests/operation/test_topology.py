"""What is left of a grid after an outage, against networkx and impedances in closed form."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

from pp_facts.grid.arrays import Grid
from pp_facts.kernels.records import DEAD, LIVE, REFERENCE
from pp_facts.operation.arrays.topology import thevenin_impedances, topology_after
from pp_facts.operation.contingencies import GROUP
from pp_facts.operation.outages import Outage
from tests.conftest import add_line, add_unit, chain

LINE_PU = abs(0.5 + 4j) / 121


def after(net, outage):
    grid = Grid(net)
    injections = grid.injections()
    return injections, topology_after(grid, injections, outage).take(0)


def line_outage(line, circuits=1):
    return Outage("line", line, 1.0, 1.0, circuits)


def feeder(load_mw=20):
    """Three buses in a row, with a load at the last."""
    net = chain(3)
    pp.create_load(net, 2, load_mw)
    return net


def test_the_islands_with_a_machine_run_on_and_have_one_reference_each():
    rng, machines = np.random.default_rng(0), {0, 4, 9}
    ends = [(bus, bus + 1) for bus in range(11)] + [(0, 5), (3, 8), (6, 11)]
    net = chain(12)
    for a, b in ends[11:]:
        add_line(net, a, b)
    pp.create_loads(net, range(12), 1.0)
    for bus in machines - {0}:
        add_unit(net, "gen", bus, 50, 20)
    grid = Grid(net)
    injections = grid.injections()

    for _ in range(30):
        lost = rng.choice(len(ends), 5, replace=False).tolist()
        outage = Outage(GROUP, 0, 1.0, 1.0, members=tuple(("line", line) for line in lost))
        topology = topology_after(grid, injections, outage).take(0)
        graph = nx.empty_graph(12)
        graph.add_edges_from(pair for line, pair in enumerate(ends) if line not in lost)
        running = [island for island in nx.connected_components(graph) if island & machines]
        supplied = set().union(*running)
        assert set(np.flatnonzero(topology.kind != DEAD)) == supplied
        assert all((topology.kind[list(island)] == REFERENCE).sum() == 1 for island in running)
        assert topology.alive.tolist() == [node in supplied for node in injections.node]
        assert topology.on.tolist() == [line not in lost and a in supplied for line, (a, _) in enumerate(ends)]


@pytest.mark.parametrize(
    ("table", "min_p_mw", "kind"),
    [("gen", 0, REFERENCE), ("gen", 19, REFERENCE), ("gen", 21, DEAD), ("sgen", 0, DEAD)],
)
def test_an_island_needs_a_machine_that_can_come_down_to_its_load(table, min_p_mw, kind):
    net = feeder(load_mw=20)
    add_unit(net, table, 2, 50, 20, min_p_mw=min_p_mw)
    assert after(net, line_outage(1))[1].kind.tolist() == [REFERENCE, LIVE, kind]


def test_an_island_that_lacks_power_runs_on_since_it_can_shed_load():
    net = feeder(load_mw=20)
    add_unit(net, "gen", 2, 5, 20)
    assert after(net, line_outage(1))[1].kind[2] == REFERENCE


def test_the_machine_with_the_widest_range_replaces_a_lost_slack():
    net = feeder()
    add_unit(net, "gen", 1, 60, 20, min_p_mw=15)
    add_unit(net, "gen", 2, 50, 20)
    assert after(net, Outage("ext_grid", 0, 1.0, 1.0))[1].kind.tolist() == [LIVE, LIVE, REFERENCE]


def test_a_machine_that_is_cut_off_from_all_load_is_stranded():
    net = feeder()
    add_unit(net, "gen", 2, 50, 20)
    injections, topology = after(net, line_outage(0))
    assert injections.table[topology.stranded].tolist() == ["ext_grid"]


def test_a_dcline_stops_at_both_ends_when_one_goes_dark():
    net = feeder()
    pp.create_dcline(net, 0, 2, 10, 0, 0, 1, 1, max_p_mw=50)
    injections, topology = after(net, line_outage(1))
    assert injections.table[topology.alive].tolist() == ["ext_grid"]


@pytest.mark.parametrize(("outage", "lines"), [(None, 1.5), (line_outage(0, circuits=2), 2)])
def test_a_load_sees_the_impedance_of_the_circuits_that_are_left(outage, lines):
    net = feeder()
    net.line.loc[0, "parallel"] = 2
    grid = Grid(net)
    injections = grid.injections()
    topology = topology_after(grid, injections, outage).take(0)
    assert thevenin_impedances(grid, injections, topology, outage) == pytest.approx([0, 0, lines * LINE_PU])


@pytest.mark.parametrize(("outage", "lines"), [(None, 1), (Outage("gen", 0, 1.0, 1.0), 2)])
def test_a_gen_is_an_ideal_source_while_it_runs(outage, lines):
    net = feeder()
    add_unit(net, "gen", 1, 50, 20)
    grid = Grid(net)
    injections = grid.injections()
    topology = topology_after(grid, injections, outage).take(0)
    assert thevenin_impedances(grid, injections, topology, outage) == pytest.approx([0, 0, lines * LINE_PU])
