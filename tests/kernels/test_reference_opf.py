"""The Ipopt reference against published optima, and its devices against equivalent plain networks."""

import copy

import numpy as np
import pytest

from tests import reference_opf as ref

LINE_1_2, LINE_1_3 = 0, 1


@pytest.fixture
def case():
    return ref.read_case(ref.pglib("case30_ieee"))


def cost(case, *devices, **options):
    solution = ref.solve(case, devices, **options)
    assert solution.converged
    return solution.cost


@pytest.mark.parametrize(
    ("devices", "expected"),
    [
        ([], 8208.52),
        ([{"kind": "tcsc", "branch": LINE_1_3}], 6786.59),
        ([{"kind": "tcpst", "branch": LINE_1_2}], 7268.70),
        ([{"kind": "upfc", "branch": LINE_1_3, "max_q_shunt_mvar": 0}], 7042.07),
        ([{"kind": "svc", "bus": 2}], 8144.90),
    ],
)
def test_known_optima(case, devices, expected):
    assert cost(case, *devices) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("name", "published"), [("case14_ieee__api", 5.9994e3), ("case14_ieee__sad", 2.7768e3)])
def test_pglib_baseline_with_flow_and_angle_limits(name, published):
    assert cost(ref.read_case(ref.pglib(name))) == pytest.approx(published, rel=1e-4)


def test_price_is_the_slope_of_the_cost(case):
    before = ref.solve(case)
    case["bus"][20, ref.PD] += 0.01
    assert (cost(case) - before.cost) / 0.01 == pytest.approx(before.lam_p[20], rel=1e-3)


def test_current_limit_is_looser_above_one_pu(case):
    assert cost(case, flow_limit="current") < cost(case) - 100


@pytest.mark.parametrize(("side", "sign"), [("from", 1), ("to", -1)])
def test_phase_shifter_is_signed_as_a_transformer(case, side, sign):
    solution = ref.solve(case, [{"kind": "tcpst", "branch": LINE_1_2, "side": side}])
    case["branch"][LINE_1_2, ref.SHIFT] = sign * solution.settings[0]["shift_degree"]
    assert cost(case) == pytest.approx(solution.cost, rel=1e-6)


def test_booster_is_a_complex_tap(case):
    solution = ref.solve(case, [{"kind": "tcpst", "branch": LINE_1_2, "model": "booster"}])
    shift = solution.settings[0]["shift_degree"]
    case["branch"][LINE_1_2, [ref.TAP, ref.SHIFT]] = np.cos(np.radians(shift)), shift
    assert cost(case) == pytest.approx(solution.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("device", "power"), [({"kind": "svc"}, 2), ({"kind": "statcom"}, 1), ({"kind": "svc", "model": "constant_q"}, 0)]
)
def test_shunt_device_draws_q_by_its_voltage_law(case, device, power):
    solution = ref.solve(case, [{**device, "bus": 2}])
    case["bus"][2, ref.QD] += solution.settings[0]["q_mvar"] * solution.vm[2] ** power
    case["bus"][2, [ref.VMIN, ref.VMAX]] = solution.vm[2] + np.array([-1e-6, 1e-6])
    assert cost(case) == pytest.approx(solution.cost, rel=1e-6)


def test_sssc_is_a_upfc_without_active_power(case):
    sssc = ref.solve(case, [{"kind": "sssc", "branch": LINE_1_3}])
    assert sssc.settings[0]["vm_series_pu"] == pytest.approx(0.1, abs=1e-6)
    assert 7042.07 < sssc.cost < 8208.52 - 100


def test_priced_device_pays_for_its_size(case):
    device = {"kind": "tcsc", "branch": LINE_1_3}
    assert cost(case, {**device, "price": 10}) == pytest.approx(6786.59 + 10 * 0.7, abs=0.01)
    for kind in ("tcsc", "upfc"):
        dear = {**device, "kind": kind, "price": 1e5} | ({"max_q_shunt_mvar": 0} if kind == "upfc" else {})
        assert cost(case, dear) == pytest.approx(8208.52, abs=0.02)


def test_outage_equals_status_and_isolated_bus_is_dropped(case):
    other = copy.deepcopy(case)
    other["branch"][5, ref.BR_STATUS] = other["gen"][5, ref.GEN_STATUS] = 0
    options = {"load_scale": 0.7}
    assert cost(case, branches_out=[5], gens_out=[5], **options) == pytest.approx(cost(other, **options))
    case["bus"][25, ref.BUS_TYPE] = ref.ISOLATED
    solution = ref.solve(case)
    assert np.isnan(solution.vm[25])
    assert solution.cost < 8208.52 - 100


def test_rescheduling_cost_adds_up(case):
    before = ref.solve(case).pg_mw
    prices = {"pg_mw": before, "up": 5.0, "down": np.full(len(before), 2.0), "shed": 1000.0}
    after = ref.solve(case, branches_out=[LINE_1_3], reschedule=prices)
    moved = after.pg_mw - before
    fuel = sum(np.polyval(row[4:], p) for row, p in zip(case["gencost"], after.pg_mw, strict=True))
    assert after.converged
    assert after.shed_mw > 1
    expected = fuel + 5 * moved.clip(min=0).sum() - 2 * moved.clip(max=0).sum() + 1000 * after.shed_mw
    assert after.cost == pytest.approx(expected, rel=1e-6)


def test_misspelt_device_key_is_refused(case):
    with pytest.raises(ValueError, match="max_comp"):
        ref.build(case, [{"kind": "tcsc", "branch": 0, "max_comp": 0.5}])
