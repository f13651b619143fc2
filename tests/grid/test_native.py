"""`runpp` against stock pandapower on `to_native`, and against the papers' injection equations."""

import cmath
import math

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.matpower import from_mpc, to_mpc

import pp_facts as pf
from tests.advice_nets import loop
from tests.conftest import (
    EXACT,
    add,
    assert_inputs_are,
    bundled,
    inputs,
    phasors,
    ring,
    solved_native,
    voltage_gap,
    with_all_kinds,
)

SERIES = {
    "tcsc": {"compensation": 0.5},
    "tcpst": {"shift_degree": 3.0},
    "tcpst booster": {"shift_degree": -4.0, "model": "booster"},
    "upfc": {"vm_series_pu": 0.06, "va_series_degree": 130.0, "q_shunt_mvar": 12.0},
    "upfc decoupled": {"compensation": 0.4, "q_shunt_mvar": -9.0, "model": "decoupled"},
    "sssc": {"vm_series_pu": 0.03},
}
SITES = [("line", "from"), ("line", "to"), ("trafo", "hv"), ("trafo", "lv"), ("impedance", "to")]


def assert_native_agrees(net, **options):
    pf.runpp(net, **(EXACT | options))
    native = solved_native(net, **options)
    assert not any("facts" in name for name in native)
    assert voltage_gap(net, native) < 1e-8
    np.testing.assert_allclose(net.res_ext_grid, native.res_ext_grid, atol=1e-6)
    np.testing.assert_allclose(net.res_gen, native.res_gen, atol=1e-6)


@pytest.mark.parametrize(
    ("device", "site"), [(device, SITES[(i + k) % 5]) for i, device in enumerate(SERIES) for k in (0, 1, 3)], ids=str
)
def test_series_device(device, site):
    net, (et, side) = ring(), site
    add(net, device.split()[0], 1 if et == "line" else 0, et, side=side, **SERIES[device])
    assert_native_agrees(net)
    # Every bus balances, the devices' own reactive power included.
    into = sum(
        (net[f"res_{table}"][f"p_{end}_mw"] + 1j * net[f"res_{table}"][f"q_{end}_mvar"])
        .groupby(net[table][f"{end}_bus"])
        .sum()
        .reindex(net.bus.index, fill_value=0)
        for table, end in [*SITES, ("impedance", "from")]
    )
    np.testing.assert_allclose(into, -(net.res_bus.p_mw + 1j * net.res_bus.q_mvar), atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "options", "exponent"), [("svc", {}, 2), ("statcom", {}, 1), ("svc", {"model": "constant_q"}, 0)]
)
def test_shunt_device(kind, options, exponent):
    net = ring()
    add(net, kind, 2, q_mvar=25.0, **options)
    assert_native_agrees(net)
    absorbed = 25 * net.res_bus.vm_pu[2] ** exponent
    assert net[f"res_facts_{kind}"].q_mvar[0] == pytest.approx(absorbed, abs=1e-8)
    plain = ring()
    pp.create_load(plain, 2, 0.0, absorbed)
    pp.runpp(plain, **EXACT)
    assert voltage_gap(net, plain) < 1e-8


def test_all_kinds_at_once():
    net = with_all_kinds(ring(1.0))
    before = inputs(net)
    assert_native_agrees(net)
    assert_inputs_are(net, before)


@pytest.mark.parametrize(
    ("device", "et", "end"), [("tcsc", "line", 0), ("upfc", "line", 0), ("upfc", "line", 1), ("tcpst", "trafo", 1)]
)
def test_device_on_a_branch_with_an_open_end(device, et, end):
    net = ring()
    pp.create_switch(net, [(1, 2), (3, 4)][et == "trafo"][end], 1, et[0], closed=False)
    add(net, device, 1, et, **SERIES[device])
    assert_native_agrees(net)


@pytest.mark.parametrize("seed", range(2))
def test_random_devices(seed):
    rng, net = np.random.default_rng(seed), bundled("case14")
    for line, device in zip(rng.permutation(7), SERIES, strict=False):
        scaled = {k: v * rng.uniform(0.1, 1) if k != "model" else v for k, v in SERIES[device].items()}
        add(net, device.split()[0], line, side=rng.choice(["from", "to"]), **scaled)
    for kind in ("svc", "statcom"):
        add(net, kind, rng.integers(14), q_mvar=rng.uniform(-20, 20))
    assert_native_agrees(net)


def test_native_keeps_the_limits():
    net = ring()
    net.line.loc[0, ["max_i_ka", "c_nf_per_km"]] = 0.13, 0.0  # its stand-in would leave the charging at the buses
    pf.create_tcpst(net, 0, shift_degree=1.0, controllable=False)
    pf.create_tcpst(net, 0, "trafo", shift_degree=0.5, controllable=False)
    native = pf.to_native(net, **EXACT)
    pf.runopp(net)
    pf.runopp(native)
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)
    assert native.res_cost == pytest.approx(net.res_cost, rel=1e-7)


class Paper:
    """Line 3-2 without charging, as the papers have it, and the injections that stand in for its device."""

    def __init__(self, kind, **setting):
        self.net, self.plain = ring(), ring()
        for net in (self.net, self.plain):
            net.line.loc[3, "c_nf_per_km"] = 0.0
        add(self.net, kind, 3, **setting)
        pf.runpp(self.net, **EXACT)
        self.vi, self.vj = phasors(self.net)[[3, 2]]
        self.z = 25 * (0.1 + 0.4j) / 121

    def gap(self, s_i, s_j):
        pp.create_sgens(self.plain, [3, 2], 100 * np.real([s_i, s_j]), 100 * np.imag([s_i, s_j]))
        pp.runpp(self.plain, **EXACT)
        return voltage_gap(self.net, self.plain)


def test_tcsc_flow_equations():
    """Jirapong's thesis on transfer capability with multi-type FACTS, equations 4.23 to 4.27."""
    case = Paper("tcsc", compensation=0.6)
    y = 1 / complex(case.z.real, 0.4 * case.z.imag)
    g, b, vi, vj, d = y.real, y.imag, abs(case.vi), abs(case.vj), cmath.phase(case.vi / case.vj)
    flows = [
        vi**2 * g - vi * vj * (g * math.cos(d) + b * math.sin(d)),
        -(vi**2) * b - vi * vj * (g * math.sin(d) - b * math.cos(d)),
        vj**2 * g - vi * vj * (g * math.cos(d) - b * math.sin(d)),
        -(vj**2) * b + vi * vj * (g * math.sin(d) + b * math.cos(d)),
    ]
    found = case.net.res_line.loc[3, ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]] / 100
    np.testing.assert_allclose(found, flows, atol=1e-10)


def test_booster_injection_equations():
    """Jirapong, equations 4.28 to 4.31. His angle advances the voltage, and `shift_degree` delays it."""
    case = Paper("tcpst", shift_degree=-4.0, model="booster")
    y, k = 1 / case.z, math.tan(math.radians(4))
    g, b, vi, vj, d = y.real, y.imag, abs(case.vi), abs(case.vj), cmath.phase(case.vi / case.vj)
    p_i = -(vi**2) * k**2 * g - vi * vj * k * (g * math.sin(d) - b * math.cos(d))
    q_i = vi**2 * k**2 * b + vi * vj * k * (g * math.cos(d) + b * math.sin(d))
    p_j = -vi * vj * k * (g * math.sin(d) + b * math.cos(d))
    q_j = -vi * vj * k * (g * math.cos(d) - b * math.sin(d))
    assert case.gap(complex(p_i, q_i), complex(p_j, q_j)) < 1e-8


def test_upfc_injection_equations():
    """Jirapong, equations 4.32 to 4.35.

    Two departures from the text, without which the device would not be lossless: the bracket of 4.32 has
    the sign that 4.34's conjugate gives it, and Q at bus j is taken at that bus's voltage and angle.
    """
    case = Paper("upfc", vm_series_pu=0.08, va_series_degree=50.0, q_shunt_mvar=10.0)
    y, u, vi, vj = 1 / case.z, 0.08, abs(case.vi), abs(case.vj)
    g, b, a_i = y.real, y.imag, math.radians(50)
    a_j = a_i + cmath.phase(case.vi / case.vj)
    p_i = -(u**2) * g - 2 * vi * u * g * math.cos(a_i) + vj * u * (g * math.cos(a_j) + b * math.sin(a_j))
    q_i = -0.1 + vi * u * (g * math.sin(a_i) + b * math.cos(a_i))
    p_j = vj * u * (g * math.cos(a_j) - b * math.sin(a_j))
    q_j = -vj * u * (g * math.sin(a_j) + b * math.cos(a_j))
    assert case.gap(complex(p_i, q_i), complex(p_j, q_j)) < 1e-8


@pytest.mark.parametrize(
    ("kind", "setting", "inserted"),
    [
        ("tcpst", {"shift_degree": 3.0, "model": "booster"}, lambda v: -1j * math.tan(math.radians(3)) * v),
        ("upfc", {"vm_series_pu": 0.05, "va_series_degree": 90.0}, lambda v: 0.05j * v / abs(v)),
    ],
)
def test_current_injections(kind, setting, inserted):
    """Cai, Erlich and Stamtsis, "Optimal choice and allocation of FACTS devices", equations 3 and 5: ±ΔU/Z.

    They leave out the power that feeds the series voltage, which bus i supplies here.
    """
    case = Paper(kind, **setting)
    delta = inserted(case.vi)
    fed = delta * np.conj((case.vi + delta - case.vj) / case.z)
    current = np.conj(delta / case.z)
    assert case.gap(-case.vi * current - (fed.real if kind == "upfc" else fed), case.vj * current) < 1e-8


@pytest.mark.parametrize("setting", [0.02, -0.004])
def test_sssc_is_a_reactance_of_its_voltage_over_the_current(setting):
    net, plain = ring(), ring()
    for each in (net, plain):
        each.line.loc[3, "c_nf_per_km"] = 0.0
    pf.create_sssc(net, 3, vm_series_pu=setting)
    pf.runpp(net, **EXACT)
    plain.line.loc[3, "x_ohm_per_km"] -= setting * 110 / math.sqrt(3) / net.res_facts_sssc.i_ka[0] / 25
    pp.runpp(plain, **EXACT)
    assert voltage_gap(net, plain) < 1e-8
    assert net.res_line.i_from_ka[3] == pytest.approx(plain.res_line.i_from_ka[3], rel=1e-8)


@pytest.mark.parametrize("device", [name for name in SERIES if name != "upfc decoupled"])
@pytest.mark.parametrize("side", ["from", "to"])
def test_a_device_survives_a_matpower_file_and_its_lost_range_is_named(device, side, tmp_path):
    net = loop()
    add(net, device.split()[0], 0, "line", side=side, **SERIES[device])
    pf.runpp(net)
    native = pf.to_native(net)
    assert f"{device.split()[0]} 0 could move" in native["line" if device == "tcsc" else "trafo"].lost[0]
    to_mpc(native, str(tmp_path / "case.mat"), init="flat")
    back = from_mpc(str(tmp_path / "case.mat"))
    pp.runpp(back)
    np.testing.assert_allclose(back.res_bus[["vm_pu", "va_degree"]], net.res_bus[["vm_pu", "va_degree"]], atol=1e-4)
