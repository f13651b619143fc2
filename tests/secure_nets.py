"""Nets with outages to be secured, and stock pandapower's view of them."""

import copy

import pandapower as pp
from pandapower.toolbox import merge_nets

import pp_facts as pf

from .reference_opf import pglib

APPARENT = {"flow_limit": "apparent"}
RTS_OUTAGES = (18, 21, 23, 28, 33, 34)
BRANCHES = ("line", "trafo", "impedance")


def case(name, emergency_percent=None):
    net = pf.networks.from_matpower(pglib(name))
    for table in BRANCHES if emergency_percent else ():
        net[table]["max_loading_percent_nminus1"] = float(emergency_percent)
    return net


def by_rows(net, rows):
    """The (table, index) of these rows of the MATPOWER file."""
    found = {row: (table, index) for table in BRANCHES for index, row in net[table].get("matpower_row", {}).items()}
    return [found[row] for row in rows]


def preventive(outages="branches", **options):
    return pf.Contingencies(outages, security="preventive", **options)


def triangle(direct_ka=0.45, gen_mw=200):
    """Cheap power at bus 0 for 150 MW at bus 2: directly, or by way of bus 1. The gen at bus 2 is dear."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1, name=["North", "Hill", "Town"])
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=0, max_p_mw=500, min_q_mvar=-300, max_q_mvar=300)
    pp.create_gen(net, 2, 0, 1.0, min_p_mw=0, max_p_mw=gen_mw, min_q_mvar=-100, max_q_mvar=100, controllable=True)
    pp.create_load(net, 2, 150, 20)
    for name, a, b, i_ka in (("direct", 0, 2, direct_ka), ("up", 0, 1, 1), ("down", 1, 2, 1)):
        pp.create_line_from_parameters(net, a, b, 20, 0.05, 0.4, 9, i_ka, name=name, max_loading_percent=100)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def doubled_triangle():
    """Nothing is congested until the line "new" is lost."""
    net = triangle(direct_ka=0.35)
    pp.create_line_from_parameters(net, 0, 2, 10, 0.05, 0.4, 9, 1, name="new", max_loading_percent=100)
    return net


def stock_flow(net, *lost):
    """A copy without these elements, solved by pandapower alone."""
    net = copy.deepcopy(net)
    for table, index in lost:
        net[table].at[index, "in_service"] = False
    pp.runpp(net, enforce_q_lims=True, numba=False)
    return net


def with_link(net, a, b, most_mw):
    q_ranges = {f"{side}_q_{end}_mvar": sign * 20 for side, sign in (("min", -1), ("max", 1)) for end in ("from", "to")}
    pp.create_dcline(net, a, b, 0, 1.0, 0, 1.0, 1.0, max_p_mw=most_mw, **q_ranges)
    return net


def two_areas():
    """Two synchronous areas, each with its slack, and an HVDC link from the cheap one to the dear one."""
    cheap, dear = case("case5_pjm", 120), case("case14_ieee", 130)
    dear.poly_cost["cp1_eur_per_mw"] *= 4
    net = merge_nets(cheap, dear, validate=False, net2_reindex_log_level=None)
    return with_link(net, cheap.bus.index[1], net.bus.index[len(cheap.bus) + 3], 80)


def with_link_and_two_slacks():
    net = case("case30_ieee", 130)
    second = pp.create_ext_grid(net, 14, min_p_mw=0, max_p_mw=150, min_q_mvar=-60, max_q_mvar=60, controllable=True)
    pp.create_poly_cost(net, second, "ext_grid", 60)
    return with_link(net, 2, 20, 40)


def weak_feeder():
    """Without its short line the voltage collapses, unless some 15 Mvar are fed in at the load."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    for km in (20, 150):
        pp.create_line_from_parameters(net, 0, 1, km, 0.06, 0.4, 0, 2.0, max_loading_percent=100)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=0, max_p_mw=500, min_q_mvar=-500, max_q_mvar=500)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_load(net, 1, 75, 22)
    return net
