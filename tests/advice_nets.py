"""A loop at 230 kV whose short line limits the cheap power. A shifter there must turn far more than 5 degrees."""

import pandapower as pp

import pp_facts as pf

RECENT = pf.Economics.recent()
# Of the short line, at 1 pu.
RATED_MVA = 0.6 * 230 * 3**0.5


def loop(load_mw=450, dear_price=28):
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 3, 230, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, 1.03, min_p_mw=0, max_p_mw=2000, min_q_mvar=-900, max_q_mvar=900, controllable=True)
    pp.create_gen(net, 2, 0, 1.03, min_p_mw=0, max_p_mw=900, min_q_mvar=-500, max_q_mvar=500, controllable=True)
    pp.create_load(net, 2, load_mw, 50)
    for a, b, km, i_ka in ((0, 2, 60, 0.6), (0, 1, 100, 1.5), (1, 2, 100, 1.5)):
        pp.create_line_from_parameters(net, a, b, km, 0.03, 0.4, 9, i_ka, max_loading_percent=100)
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "gen", dear_price)
    return net


def shifter(degrees, sites=(0,), **others):
    return pf.Candidates("tcpst", sites, min_shift_degree=-degrees, max_shift_degree=degrees, **others)
