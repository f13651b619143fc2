"""Small nets with closed-form answers, and the check in stock pandapower, for the tests of transfers."""

import numpy as np
import pandapower as pp

import pp_facts as pf

from .conftest import EXACT, built_once

X_PU = 0.5


def empty(n_buses, min_vm_pu=0.9, max_vm_pu=1.1):
    """At 100 kV and 100 MVA, so that 100 Ω are 1 pu."""
    net = pp.create_empty_network(sn_mva=100.0, add_stdtypes=False)
    pp.create_buses(net, n_buses, 100.0, min_vm_pu=min_vm_pu, max_vm_pu=max_vm_pu)
    return net


def add_line(net, a, b, x_pu, mva=np.inf, r_pu=0.0):
    rating = {"max_loading_percent": 100.0} if np.isfinite(mva) else {}
    max_i_ka = min(mva, 1e4) / (np.sqrt(3) * 100)
    return pp.create_line_from_parameters(net, a, b, 1.0, 100 * r_pu, 100 * x_pu, 0.0, max_i_ka, **rating)


def add_gen(net, bus, p_mw, max_p_mw, q_mvar=500.0):
    limits = {"min_p_mw": 0.0, "max_p_mw": max_p_mw, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar}
    return pp.create_gen(net, bus, p_mw, controllable=True, **limits)


@built_once
def two_buses(q_mvar=0.0):
    """A slack of at most 1 pu feeds 20 MW through a reactance."""
    net = empty(2, 0.1, 1.0)
    add_line(net, 0, 1, X_PU)
    pp.create_ext_grid(net, 0, 1.0)
    pp.create_load(net, 1, 20.0, q_mvar)
    return net


@built_once
def star():
    """The slack at bus 0, generators at 1 and 2, a load at 3, and spurs from 0 and 3 to loads at 4 and 5."""
    net = empty(6)
    for a, b in ((0, 1), (0, 2), (1, 3), (2, 3), (0, 3), (0, 4), (3, 5)):
        add_line(net, a, b, 0.05, 500.0, r_pu=0.005)
    pp.create_ext_grid(net, 0, 1.0, min_p_mw=-500.0, max_p_mw=500.0)
    add_gen(net, 1, 20.0, 100.0)
    add_gen(net, 2, 10.0, 70.0)
    pp.create_loads(net, [3, 4, 5], [30.0, 25.0, 10.0], [6.0, 5.0, 2.0])
    return net


@built_once
def thesis(buses):
    return getattr(pf.networks, f"jirapong{buses}")()


def stock(net):
    """The net in stock pandapower, solved."""
    native = pf.to_native(net)
    pp.runpp(native, **EXACT | {"tolerance_mva": 1e-9})
    return native


def assert_inside_limits(net, flow_limit="apparent"):
    """From pandapower's result tables alone, to 1e-5 pu."""
    mva = 1e-5 * net.sn_mva
    assert not (net.res_bus.vm_pu < net.bus.min_vm_pu - 1e-5).any()
    assert not (net.res_bus.vm_pu > net.bus.max_vm_pu + 1e-5).any()
    for table, sides in (("line", ("from", "to")), ("trafo", ("hv", "lv")), ("impedance", ("from", "to"))):
        frame, result = net[table], net[f"res_{table}"]
        for side in sides if len(frame) else ():
            bus = frame[f"{side}_bus"]
            rating = np.sqrt(3) * frame.max_i_ka * net.bus.vn_kv[bus].values if table == "line" else frame.sn_mva
            flow = np.hypot(result[f"p_{side}_mw"], result[f"q_{side}_mvar"])
            flow /= net.res_bus.vm_pu[bus].values if flow_limit == "current" else 1.0
            assert not (flow > rating + mva).any()
    assert not ((net.res_line.va_from_degree - net.res_line.va_to_degree).abs() > 44 + 1e-3).any()
    for column in ("p_mw", "q_mvar"):
        total = {}
        for table in ("gen", "ext_grid"):
            for i in net[table].index[net[table].in_service]:
                row = net[table].loc[i]
                own = [
                    row.get(f"min_{column}", np.nan),
                    net[f"res_{table}"].at[i, column],
                    row.get(f"max_{column}", np.nan),
                ]
                total[row.bus] = total.get(row.bus, 0.0) + np.array(own)
        assert not any((np.diff(ordered) < -mva).any() for ordered in total.values())
