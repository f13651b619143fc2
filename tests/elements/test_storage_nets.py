"""Device tables through pandapower's file formats, and the files that format version 1 wrote."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from pandapower import toolbox

import pp_facts as pf
from tests.conftest import EXACT, built_once, ring, voltage_gap, with_all_kinds

FORMATS = {
    "json": (pp.to_json, pp.from_json),
    "p": (pp.to_pickle, pp.from_pickle),
    "xlsx": (pp.to_excel, pp.from_excel),
}


@built_once
def sample():
    net = with_all_kinds(ring())
    pf.create_svc(net, 2, set_vm_pu=1.0, model="constant_q", name="regulating")
    pf.create_tcsc(net, 0, "impedance", side="to", in_service=False)
    return net


@built_once
def solved():
    net = sample()
    pf.runpp(net, **EXACT)
    return net


def assert_whole(net):
    original = solved()
    for name in [name for name in original if name.startswith("facts_")]:
        assert list(net[name].index) == list(original[name].index)
        for column in net[name].columns.drop("anchor"):
            cells = [each[name][column].dropna().to_dict() for each in (net, original)]
            assert cells[0] == cells[1], (name, column)
    toolbox.reindex_elements(net, "line", lookup={0: 1, 1: 0})  # the anchors have survived too
    assert pf.create_sssc(net, 3, in_service=False) == 8
    pf.runpp(net, **EXACT)
    assert voltage_gap(original, net) < 1e-10
    assert pf.Model(net).opf().cost == pytest.approx(pf.Model(original).opf().cost, rel=1e-8)


@pytest.mark.parametrize("suffix", FORMATS)
def test_round_trip(suffix, tmp_path):
    (write, read), path, net = FORMATS[suffix], str(tmp_path / f"net.{suffix}"), solved()
    write(net, path)
    again = read(path)
    np.testing.assert_allclose(again.res_facts_upfc.astype(float), net.res_facts_upfc)
    assert_whole(again)


@pytest.mark.parametrize("suffix", FORMATS)
def test_version_1_opens_whole(suffix):
    net = FORMATS[suffix][1](str(Path(__file__).parents[1] / "data" / "formats" / f"net_v1.{suffix}"))
    # pandapower does not add the stock tables that a pickle of another release lacks.
    net.update({name: table for name, table in ring().items() if name not in net})
    assert set(net.facts_tcsc.format_version) == {1}
    assert_whole(net)


def with_columns_of_version_2():
    net = ring()
    pf.create_svc(net, 2, set_vm_pu=1.0, slope_pu_per_mvar=5e-4, regulated_bus=3)
    return net


def test_version_2_opens_whole():
    net = pp.from_json(str(Path(__file__).parents[1] / "data" / "formats" / "net_v2.json"))
    original = with_columns_of_version_2()
    for each in (net, original):
        pf.runpp(each, **EXACT)
    assert set(net.facts_svc.format_version) == {2}
    assert voltage_gap(original, net) < 1e-10
    assert net.res_bus.vm_pu[3] == pytest.approx(1.0 + 5e-4 * net.res_facts_svc.q_mvar[0], abs=1e-7)
