"""The continuation power flow, against closed forms and pandapower's power flow."""

import math

import numpy as np
import pandapower as pp
import pytest
from pandapower.auxiliary import LoadflowNotConverged
from pytest import approx

import pp_facts as pf
from tests.conftest import EXACT, assert_inputs_are, inputs, ring
from tests.transfer_nets import X_PU, add_gen, star, stock, thesis, two_buses


@pytest.mark.parametrize(("q_mvar", "step"), [(0.0, 0.02), (10.0, 0.2), (-5.0, 0.05)])
def test_two_buses_follow_the_closed_form_on_both_branches(q_mvar, step):
    net = two_buses(q_mvar)
    net.bus["max_vm_pu"] = 1.5
    result, phi = pf.continuation(net, step=step), math.atan2(q_mvar, 20)
    assert result.nose_mw == approx(100 * math.cos(phi) / (2 * X_PU * (1 + math.sin(phi))), rel=1e-9)
    assert (result.ttc_mw, result.limit, result.limit_induced) == (result.nose_mw, "nose", False)
    p, v = result.pv_curves.index.values / 100, result.pv_curves[1].values
    assert (v**2 + p * math.tan(phi) * X_PU) ** 2 + (p * X_PU) ** 2 == approx(v**2, abs=1e-9)
    assert (p[0], p[-1]) == approx((0.2, 0.2)) and v[-1] < 0.2 and result.pv_curves.index.name == "load_mw"


@pytest.mark.parametrize(("q_pu", "induced"), [(0.2, False), (1.4, True)])
def test_a_q_limit_moves_the_nose_or_is_the_nose(q_pu, induced):
    net = two_buses()
    net.bus["max_vm_pu"] = 1.1
    add_gen(net, 1, 0.0, 0.0, 100 * q_pu)
    result = pf.continuation(net)
    reached = 100 * math.sqrt(1 - (1 - q_pu * X_PU) ** 2) / X_PU
    smooth = 100 * math.sqrt(0.25 + q_pu * X_PU) / X_PU
    assert result.events[["load_mw", "q_mvar"]].values[0] == approx([reached, 100 * q_pu])
    assert result.nose_mw == approx(reached if induced else smooth) and result.limit_induced == induced
    assert result.pv_curves[1].max() < 1 + 1e-7 and result.pv_curves[1].iloc[-1] < 0.9
    assert pf.continuation(net, enforce_q_lims=False).nose_mw == approx(100 / X_PU)


def test_a_generator_at_its_least_q_regulates_again():
    net = two_buses()
    net.bus["max_vm_pu"] = 1.1
    net.gen.loc[add_gen(net, 1, 0.0, 0.0, 100.0), "min_q_mvar"] = 10.0
    events = pf.continuation(net).events
    assert events.event.tolist()[:3] == ["min Q", "regulating", "max Q"]
    assert events.load_mw[1] == approx(100 * math.sqrt(1 - (1 - 0.1 * X_PU) ** 2) / X_PU)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "options", "limit", "ttc_pu"),
    [
        ("bus", 1, "min_vm_pu", 0.9, {}, "min voltage of bus 1", 0.9 * math.sqrt(1 - 0.81) / X_PU),
        ("ext_grid", 0, "max_p_mw", 55.0, {}, "max P of ext_grid 0", 0.55),
        ("ext_grid", 0, "max_q_mvar", 32.0, {}, "max Q of ext_grid 0", 0.8 * math.sqrt(0.84)),
        ("line", 0, "max_loading_percent", 0.8, {}, "flow of line 0-1", 0.8 * math.sqrt(0.84)),
        ("bus", 1, "min_vm_pu", 0.1, {}, "max angle of line 0-1", math.sin(math.radians(88))),
        ("bus", 1, "min_vm_pu", 0.1, {"max_vcpi": 0.5}, "VCPI of bus 1", 0.8),
    ],
)
def test_the_first_limit_is_located(table, row, column, value, options, limit, ttc_pu):
    net = two_buses()
    net[table].loc[row, column] = value
    result = pf.continuation(net, pf.Transfer(0, 1, **options))
    assert (result.limit, result.ttc_mw) == (limit, approx(100 * ttc_pu)) and limit in repr(result)


def test_a_net_outside_a_limit_has_no_ttc_but_a_nose():
    net = thesis(30)
    before = inputs(net)
    result = pf.continuation(net, pf.Transfer.between_zones(net, 1, 2))
    assert math.isnan(result.ttc_mw) and result.limit == "flow of line 6-8" and result.nose_mw > 200
    assert result.bus_names[7] == "bus 8"
    assert_inputs_are(net, before)


def test_factors_and_devices_agree_with_the_power_flow_up_to_the_nose():
    net = ring()
    pf.create_tcsc(net, 0, compensation=0.3)
    pf.create_tcpst(net, 1, "trafo", side="lv", shift_degree=-1.0, model="booster")
    pf.create_upfc(net, 1, side="to", vm_series_pu=0.05, va_series_degree=70.0, q_shunt_mvar=-4.0)
    pf.create_svc(net, 3, q_mvar=-6.0)
    pf.create_statcom(net, 4, q_mvar=-8.0)
    transfer = pf.Transfer([0, 1], [2, 4], source_factors={0: 3, 1: 1}, sink_factors={2: 4, 4: 1})
    result = pf.continuation(net, transfer)
    assert result.events.event[0] == "max Q"
    curves, base = result.pv_curves, net.load.copy()
    for k in np.linspace(0, curves.index.argmax() - 2, 3).astype(int):
        rise = curves.index[k] - 80
        factor = 1 + rise * np.array([0.8, 0, 0.2]) / base.p_mw
        net.load["p_mw"], net.load["q_mvar"] = base.p_mw * factor, base.q_mvar * factor
        net.gen["p_mw"] = 20 + rise / 4
        pf.runpp(net, enforce_q_lims=True, **EXACT)
        assert curves.iloc[k].values == approx(net.res_bus.vm_pu.values, abs=1e-7)


def test_generators_share_by_headroom():
    result = pf.continuation(star(), pf.Transfer([1, 2], 3))
    assert result.ttc_mw == approx(30 + 80 + 60) and result.limit.startswith("max P of gen")


def test_the_ttc_of_118_buses_fills_its_line_in_pandapower():
    net = thesis(118)
    sink = pf.Transfer.between_zones(net, 6, 3).sink_buses
    result = pf.continuation(net, pf.Transfer(net.ext_grid.bus[0], sink), step=0.1)
    net.load.loc[net.load.bus.isin(sink), "scaling"] = result.ttc_mw / result.base_mw
    pp.runpp(net, enforce_q_lims=True, **EXACT | {"tolerance_mva": 1e-9})
    fullest = net.res_line.loading_percent.idxmax()
    assert result.limit == f"flow of line {net.line.name[fullest]}"
    assert net.res_line.loading_percent[fullest] == approx(100)


def test_it_starts_from_a_point_on_its_limits():
    net = star()
    net.bus["max_vm_pu"] = stock(net).res_bus.vm_pu
    assert pf.continuation(net, pf.Transfer(0, 3)).ttc_mw > 100


def test_what_it_cannot_follow_is_refused():
    net = ring()
    pf.create_sssc(net, 2, vm_series_pu=0.02, index=7)
    with pytest.raises(pf.InputError, match=r"sssc.* 7"):
        pf.continuation(net)
    with pytest.raises(pf.InputError, match=r"must be a pp_facts\.Transfer"):
        pf.continuation(star(), "loadability")
    net = two_buses()
    net.load["p_mw"] = 150.0
    with pytest.raises(LoadflowNotConverged, match="no point to start from"):
        pf.continuation(net)
    net.load["bus"] = 0
    with pytest.raises(pf.InputError, match="no voltage moves"):
        pf.continuation(net)
