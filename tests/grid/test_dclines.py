"""HVDC links that are idle, or that lack a limit."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import pp_facts as pf
from tests import equipment_nets as nets


def with_link(p_mw, **columns):
    net = nets.triangle()
    nets.add_dcline(net, p_mw, loss_mw=2.0, **columns)
    net.dcline[["vm_from_pu", "vm_to_pu"]] = net.ext_grid.vm_pu[0]
    net.gen["vm_pu"] = net.ext_grid.vm_pu[0]
    return net


def test_an_idle_link_draws_its_loss_where_pandapower_does():
    net = with_link(0.0, max_p_mw=0.0)
    stock = copy.deepcopy(net)
    pp.runpp(stock, numba=False)
    assert_allclose(pf.Model(net).power_flows().va_degree[0], stock.res_bus.va_degree, atol=1e-7)
    pf.runopp(net)
    assert_allclose(net.res_dcline[["p_from_mw", "p_to_mw"]], stock.res_dcline[["p_from_mw", "p_to_mw"]], atol=1e-6)


def test_an_idle_link_runs_the_way_of_pandapowers_opf():
    net = nets.add_dcline(nets.triangle(), 0.0)
    stock = copy.deepcopy(net)
    pp.runopp(stock, numba=False)
    pf.runopp(net)
    assert stock.res_dcline.p_to_mw[0] > 10 and net.res_dcline.p_to_mw[0] > 10


@pytest.mark.parametrize(
    ("p_mw", "columns", "words"),
    [
        (5.0, {}, []),
        (5.0, {"max_p_mw": np.nan}, ["max_p_mw is missing"]),
        (-5.0, {"min_q_from_mvar": np.nan}, ["limit on Q is missing"]),
        (0.0, {}, ["p_mw is 0"]),
    ],
)
def test_check_names_what_is_assumed_of_a_link(p_mw, columns, words):
    found = pf.check(with_link(p_mw, **columns)).query("table == 'dcline'")
    assert all(word in finding for word, finding in zip(words, found.finding, strict=True))
