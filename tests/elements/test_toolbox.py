"""After pandapower's toolbox a device follows its element or raises. It never lands on another one."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower import toolbox

import pp_facts as pf
from tests.conftest import EXACT, built_once, ring


@built_once
def solved():
    net = ring()
    pf.create_tcsc(net, 0, compensation=0.3)
    pf.create_tcpst(net, 1, "trafo", shift_degree=1.0)
    pf.create_svc(net, 3, q_mvar=-6.0)
    pf.runpp(net, **EXACT)
    return net


def assert_same_devices(net):
    pf.runpp(net, **EXACT)
    for name, table in solved().items():
        if name.startswith("res_facts_"):
            np.testing.assert_allclose(net[name], table, atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_any_sequence_of_reindexing(seed):
    rng, net = np.random.default_rng(seed), solved()
    for _ in range(4):
        table = rng.choice(["bus", "line", "trafo"])
        new = rng.permutation(len(net[table]) + 1).tolist()
        toolbox.reindex_elements(net, table, lookup=dict(zip(net[table].index, new, strict=False)))
        if rng.random() < 0.3:
            toolbox.create_continuous_elements_index(net, start=int(rng.integers(3)))
        if rng.random() < 0.3:
            pf.runpp(net, **EXACT)
    assert_same_devices(net)
    assert net.line.name[net.facts_tcsc.element[0]] == "0-1"


def test_reindexing_then_saving_then_adding():
    net = solved()
    toolbox.reindex_elements(net, "line", lookup={0: 3, 3: 0})
    net = pp.from_json_string(pp.to_json(net))
    with pytest.raises(pf.InputError, match="one series device"):
        pf.create_tcpst(net, 3)
    pf.create_tcsc(net, 0)
    pf.runpp(net, **EXACT)
    assert list(net.line.name[net.facts_tcsc.element]) == ["0-1", "3-2"]


@pytest.mark.parametrize("refill", [False, True])
def test_a_dropped_line(refill):
    net = solved()
    toolbox.drop_lines(net, [0])
    if refill:
        pp.create_line_from_parameters(net, 0, 1, 30, 0.1, 0.4, 9, 0.6, index=0)
    else:
        toolbox.create_continuous_elements_index(net)
    for call in (pf.runpp, pf.runopp, pf.to_native):
        with pytest.raises(pf.InputError, match=r"net.facts_tcsc row 0: its line \(once number 0\) is no longer"):
            call(net)


def test_the_remedy_for_a_lost_element_works():
    net = solved()
    toolbox.drop_lines(net, [0])
    pp.create_line_from_parameters(net, 0, 1, 30, 0.1, 0.4, 9, 0.6, index=0)
    net.facts_tcsc.loc[0, "anchor"] = None
    assert_same_devices(net)


def test_an_edited_index_moves_the_device():
    net = solved()
    net.facts_tcsc.loc[0, "element"] = 3
    pf.runpp(net, **EXACT)
    assert net.res_facts_tcsc.p_mw[0] == pytest.approx(net.res_line.p_from_mw[3])


def test_an_edited_index_is_not_taken_for_another_line_after_reindexing():
    net = solved()
    net.facts_tcsc.loc[0, "element"] = 3
    toolbox.reindex_elements(net, "line", lookup={0: 2, 2: 3, 3: 0})
    with pytest.raises(pf.InputError, match=r"facts_tcsc row 0: .*renumbered"):
        pf.runpp(net, **EXACT)


def test_a_fused_bus():
    net = solved()
    toolbox.fuse_buses(net, 2, [3])
    with pytest.raises(pf.InputError, match=r"net\.facts_svc row 0: its bus"):
        pf.runpp(net, **EXACT)


def test_a_replaced_line():
    net = solved()
    toolbox.replace_line_by_impedance(net, [0], sn_mva=100.0, only_valid_replace=False)
    with pytest.raises(pf.InputError, match=r"net\.facts_tcsc row 0"):
        pf.runpp(net, **EXACT)


def merged(first, second):
    return toolbox.merge_nets(first, second, validate=False, net2_reindex_log_level=None)


def test_merging_onto_a_plain_net():
    net = merged(ring(), solved())
    assert_same_devices(net)
    assert net.facts_tcsc.element[0] == 4


def test_merging_nets_with_devices_of_their_own():
    first, second = ring(), ring()
    second.name = "other"
    pf.create_tcsc(first, 1, compensation=0.2)
    pf.create_tcsc(second, 1, compensation=0.4)
    net = merged(first, second)
    pf.runpp(net, **EXACT)
    assert dict(zip(net.facts_tcsc.element, net.res_facts_tcsc.compensation, strict=True)) == {1: 0.2, 5: 0.4}


def test_merging_a_net_with_its_copy():
    net = solved()
    with pytest.raises(pf.InputError, match="after a merge"):
        pf.runpp(merged(net, copy.deepcopy(net)), **EXACT)


def test_a_subnet_warns_that_its_devices_are_gone():
    with pytest.warns(UserWarning, match="select_subnet"):
        pf.runpp(toolbox.select_subnet(solved(), [0, 1, 2]), **EXACT)
