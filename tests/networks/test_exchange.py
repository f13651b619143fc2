"""The limits of UCTE and CGMES files, against pandapower's own conversion and power flow."""

import importlib

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.converter.ucte.from_ucte import from_ucte as stock_from_ucte

import pp_facts as pf
from pp_facts.grid.ratings import limit_mva
from pp_facts.networks.exchange import from_cgmes, from_ucte

UCTE = """##C 2007.05.01
##N
##ZDE
DNORTH11 North        0 3 400.00       0       0 -300.00       0 -50.000 -5000.0 2000.00 -2000.0
DSOUTH11 South        0 0        300.000 60.0000 -20.000       0 -30.000 -10.000
DSOUTH12 Coupled      0 0        10.0000 1.00000       0       0
DSOUTH21 Low          0 0        90.0000 10.0000       0       0
##L
DNORTH11 DSOUTH11 1 0 1.5000 15.000 0.000000    600 rated
DNORTH11 DSOUTH11 2 0 1.5000 15.000 0.000000        unrated
DNORTH11 DSOUTH11 3 1 1.5000 25.000 0.000000    500 equivalent
DNORTH11 DSOUTH11 4 1 1.5000 35.000 0.000000        unrated
DSOUTH11 DSOUTH12 1 2 0.0000 0.0000 0.000000   2000 coupler
##T
DSOUTH21 DSOUTH11 1 0 220.0 380.0 200.0 0.2000 20.000 -6.00000 4.0000    400 by current
DSOUTH21 DSOUTH11 2 0 220.0 380.0 200.0 0.2000 20.000 -6.00000 4.0000        by power
DSOUTH21 DSOUTH11 3 0 220.0 380.0 0.000 0.2000 20.000 -6.00000 4.0000        unrated
"""


def mva(kv, amperes):
    return np.sqrt(3) * kv * amperes / 1000


def assert_same_power_flow(net, stock):
    for each in (net, stock):
        pp.runpp(each, numba=False)
    assert_allclose(net.res_bus, stock.res_bus, atol=1e-6)


@pytest.mark.filterwarnings("ignore")  # pandas, about the converter's own code
def test_ucte_limits_are_the_files(tmp_path):
    path = tmp_path / "grid.uct"
    path.write_text(UCTE)
    net = from_ucte(path, None)
    assert_allclose(limit_mva(net, "line"), [mva(380, 600), np.inf])
    assert_allclose(limit_mva(net, "impedance"), [mva(380, 500), np.inf])
    assert_allclose(limit_mva(net, "trafo"), [mva(220, 400), 200, np.inf])
    assert net.switch.in_ka.tolist() == [2.0]
    assert [units.loc[0, ["min_p_mw", "max_p_mw"]].tolist() for units in (net.gen, net.sgen)] == [[50, 5000], [10, 30]]
    stock = stock_from_ucte(str(path))
    stock.trafo["df"] = 1.0
    assert_same_power_flow(net, stock)

    solved = pf.evaluate(net, "loadability", n_jobs=1).solved_net()
    assert solved.res_line.i_ka[0] == pytest.approx(0.6, abs=1e-4)


def test_a_ucte_equivalent_has_the_charging_of_a_line(tmp_path):
    nets = []
    for status in "01":
        (tmp_path / "grid.uct").write_text(
            UCTE.replace("3 1 1.5000 25.000 0.000000", f"3 {status} 1.5000 25.000 200.0000")
        )
        nets.append(from_ucte(tmp_path / "grid.uct", None))
    assert [len(net.impedance) for net in nets] == [1, 2]
    assert_same_power_flow(*nets)


def as_converted_from_cgmes():
    net = pp.create_empty_network(sn_mva=1)
    hv, far, mv, lv = pp.create_buses(net, 4, [220, 220, 110, 20])
    pp.create_ext_grid(net, hv)
    pp.create_loads(net, [mv, lv], [60, 10])
    pp.create_lines_from_parameters(net, [hv, hv], [far, far], 10, 0.1, 0.4, 9, [0.5, np.nan])
    pp.create_impedance(net, hv, far, 1e-5, 1e-4, sn_mva=1, bf_pu=2.0, bt_pu=2.0)
    for _ in range(2):
        pp.create_transformer_from_parameters(net, far, mv, 100, 220, 110, 0.3, 10, 0, 0)
    net.trafo["CurrentLimit.value_hv"] = [300, np.nan]
    net.trafo["CurrentLimit.value_lv"] = [400, np.nan]
    pp.create_transformer3w_from_parameters(net, far, mv, lv, 220, 110, 20, 90, 60, 30, 9, 9, 9, 0.3, 0.3, 0.3, 0, 0)
    net.trafo3w[["CurrentLimit.value_hv", "CurrentLimit.value_lv"]] = 250.0, 700.0
    return net


def test_cgmes_limits_are_the_models(tmp_path, monkeypatch):
    converter = importlib.import_module("pandapower.converter.cim.cim2pp.from_cim")
    monkeypatch.setattr(converter, "from_cim", lambda *_, **__: as_converted_from_cgmes())
    (tmp_path / "model.xml").write_text("<rdf/>")
    net = from_cgmes([tmp_path], None)
    assert_allclose(limit_mva(net, "line"), [mva(220, 500), np.inf])
    assert_allclose(limit_mva(net, "trafo"), [mva(110, 400), 100])
    assert limit_mva(net, "trafo3w")[2] == pytest.approx(mva(20, 700))
    assert limit_mva(net, "impedance").tolist() == [np.inf]
    assert {"impedance", "trafo3w"} <= set(pf.check(net).query("severity == 'warning'").table)
    assert_same_power_flow(net, as_converted_from_cgmes())
