"""The device tables: defaults, and what they refuse."""

import numpy as np
import pytest

import pp_facts as pf
from tests.conftest import EXACT, add, assert_inputs_are, inputs, ring

SHUNT = {"q_mvar": 0, "min_q_mvar": -100, "max_q_mvar": 100}
DEFAULTS = {
    "tcsc": {"compensation": 0, "min_compensation": -0.2, "max_compensation": 0.7, "side": "from"},
    "tcpst": {"shift_degree": 0, "min_shift_degree": -5, "max_shift_degree": 5, "model": "ideal"},
    "upfc": {"vm_series_pu": 0, "max_vm_series_pu": 0.1, "max_q_shunt_mvar": 30, "et": "line"},
    "sssc": {"vm_series_pu": 0, "max_vm_series_pu": 0.1},
    "svc": SHUNT | {"model": "susceptance"},
    "statcom": SHUNT,
}


@pytest.mark.parametrize("kind", DEFAULTS)
def test_defaults_indices_and_results(kind):
    net = ring()
    assert [add(net, kind, 0), add(net, kind, 1, index=8), add(net, kind, np.int32(2), name="third")] == [0, 8, 9]
    expected = DEFAULTS[kind] | {"controllable": True, "in_service": True}
    assert net[f"facts_{kind}"].loc[0, list(expected)].to_dict() == expected
    pf.runpp(net, **EXACT)
    assert list(net[f"res_facts_{kind}"].index) == [0, 8, 9]


def test_a_missing_setting_starts_inside_its_range():
    net = ring()
    pf.create_tcsc(net, 0, min_compensation=0.2)
    assert net.facts_tcsc.compensation[0] == 0.2


@pytest.mark.parametrize(
    ("kind", "site", "columns", "message"),
    [
        ("tcsc", 9, {}, "net.line has no row 9"),
        ("svc", 9, {}, "net.bus has no row 9"),
        ("svc", 1.5, {}, "bus must be an index"),
        ("svc", None, {}, "bus must be an index"),
        ("tcsc", 1, {"et": "trafo3w"}, "et must be one of"),
        ("tcsc", 1, {"et": ["line"]}, "et must be one of"),
        ("tcsc", 1, {"side": "hv"}, "'from' or 'to'"),
        ("tcsc", 1, {"compensation": 50}, "outside -0.2 to 0.7"),
        ("tcsc", 1, {"max_compensation": 1.0}, "resonates"),
        ("tcsc", 1, {"compensation": "0.3"}, "finite number"),
        ("tcsc", 1, {"compensation": np.array([0.1, 0.2])}, "finite number"),
        ("tcsc", 1, {"index": 0}, "has a row 0 already"),
        ("tcsc", 1, {"index": "a"}, "index must be"),
        ("tcsc", 1, {"index": 1.5}, "index must be"),
        ("tcpst", 0, {}, "one series device at most"),
        ("tcpst", 1, {"model": "quad"}, "model must be one of"),
        ("tcpst", 1, {"max_shift_degree": 90}, "90"),
        ("upfc", 1, {"set_p_mw": 5}, "both"),
        ("upfc", 1, {"compensation": 0.1}, "no meaning"),
        ("upfc", 1, {"vm_series_pu": -0.05}, "outside 0 to 0.1"),
        ("sssc", 1, {"max_vm_series_pu": -0.1}, "at least"),
        ("svc", 1, {"min_q_mvar": 5, "max_q_mvar": -5}, "at least min_q_mvar"),
        ("svc", 1, {"q_mvar": np.nan}, "finite number"),
        ("svc", 1, {"in_service": "no"}, "True or False"),
        ("statcom", 1, {"set_vm_pu": 0}, "positive"),
    ],
    ids=str,
)
def test_refusals(kind, site, columns, message):
    net = ring()
    pf.create_tcsc(net, 0)
    before = inputs(net)
    with pytest.raises(pf.InputError, match=message):
        add(net, kind, site, **columns)
    assert_inputs_are(net, before)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("shift_degree", 9.0, "net.facts_tcpst row 4: shift_degree = 9 lies outside"),
        ("model", np.nan, None),
        ("side", None, None),
        ("format_version", 3, "Upgrade"),
    ],
)
def test_edits_are_checked_when_the_net_is_used(column, value, message):
    net = ring()
    pf.create_tcpst(net, 0, index=4, shift_degree=1.0)
    net.facts_tcpst[column] = value
    if message:
        with pytest.raises(pf.InputError, match=message):
            pf.runpp(net, **EXACT)
    else:
        pf.runpp(net, **EXACT)
        assert net.res_facts_tcpst.shift_degree[4] == pytest.approx(1)


def test_a_spare_may_share_a_branch():
    net = ring()
    pf.create_tcsc(net, 0)
    pf.create_sssc(net, 0, in_service=False)
    net.facts_sssc["in_service"] = True
    with pytest.raises(pf.InputError, match=r"facts_tcsc row 0 on line 0, net\.facts_sssc row 0"):
        pf.to_native(net)


@pytest.mark.parametrize("call", [pf.runpp, pf.runopp, pf.to_native, pf.Model, lambda net: pf.create_svc(net, 0)])
def test_not_a_net(call):
    with pytest.raises(pf.InputError, match="Expected a pandapower net, not str"):
        call("grid.json")
