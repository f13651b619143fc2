"""The market cases of four papers on FACTS allocation. Each docstring lists what is assumed."""

import copy
import math
from collections.abc import Sequence

import numpy as np
import pandapower as pp
import pandapower.networks

from pp_facts.elements.market import create_bid, create_contract, create_wind
from pp_facts.errors import InputError
from pp_facts.networks._bundled import BRANCH_ENDS, labelled
from pp_facts.networks.matpower.convert import to_net
from pp_facts.studies.scenarios import Scenarios

_Rows = Sequence[Sequence[float]]

# Branches: from bus, to bus, r, x and b in pu on 100 MVA, and the ratio (0 for a line).
_IEEE_14 = (
    (1, 2, 0.01938, 0.05917, 0.0528, 0),
    (1, 5, 0.05403, 0.22304, 0.0492, 0),
    (2, 3, 0.04699, 0.19797, 0.0438, 0),
    (2, 4, 0.05811, 0.17632, 0.034, 0),
    (2, 5, 0.05695, 0.17388, 0.0346, 0),
    (3, 4, 0.06701, 0.17103, 0.0128, 0),
    (4, 5, 0.01335, 0.04211, 0, 0),
    (4, 7, 0, 0.20912, 0, 0.978),
    (4, 9, 0, 0.55618, 0, 0.969),
    (5, 6, 0, 0.25202, 0, 0.932),
    (6, 11, 0.09498, 0.1989, 0, 0),
    (6, 12, 0.12291, 0.25581, 0, 0),
    (6, 13, 0.06615, 0.13027, 0, 0),
    (7, 8, 0, 0.17615, 0, 0),
    (7, 9, 0, 0.11001, 0, 0),
    (9, 10, 0.03181, 0.0845, 0, 0),
    (9, 14, 0.12711, 0.27038, 0, 0),
    (10, 11, 0.08205, 0.19207, 0, 0),
    (12, 13, 0.22092, 0.19988, 0, 0),
    (13, 14, 0.17093, 0.34802, 0, 0),
)
_IEEE_14_KV = 132.0  # a stand-in: the data is in per unit

# Cai's bids per MWh by bus, in the periods that start at 23, 8, 12 and 17 o'clock.
_CAI_PERIODS = {"23-8 h": 9, "8-12 h": 4, "12-17 h": 5, "17-23 h": 6}
_CAI_SUPPLY = {1: (30, 54, 55, 45), 2: (60, 54, 55, 45), 4: (60, 54, 55, 45), 7: (150, 190, 185, 175)}
_CAI_DEMAND = dict.fromkeys((5, 6, 9, 10), (200, 360, 340, 300))

_ELADL_OUTAGES = ((1, 2), (2, 3), (2, 5), (4, 5), (4, 7), (4, 9), (5, 6), (10, 11), (12, 13), (13, 14))


def cai10() -> pp.pandapowerNet:
    """The 10-bus pool market with the bids of its first period, in money per MWh.

    Cai, Erlich, Stamtsis and Luo, "Optimal Choice and Allocation of FACTS Devices in Deregulated
    Electricity Market using Genetic Algorithms". Uncovered load counts as a cost, at its bid.

    - The printed X is read as ×10⁻² and b as ×10⁻¹. The second period then congests the paper's four lines.
    - Bids are per MWh, ten times the printed ct/kWh. The periods start at 23, 8, 12 and 17 o'clock.
    - Assumed: voltages 0.9 to 1.1 pu, generator Q within ±150 Mvar, and loads of 100 MW at unity power factor in every
      period. The paper's load curve is not tabulated.
    """
    longest = (0.0034, 0.036, 0.12696, 0)
    long = (0.0028, 0.0288, 0.10156, 0)
    short = (0.0024, 0.0252, 0.08888, 0)
    shortest = (0.0017, 0.018, 0.06348, 0)
    lines = {
        (1, 2, *longest): 100,
        (1, 4, *longest): 110,
        (2, 3, *longest): 120,
        (2, 5, *longest): 120,
        (3, 6, *longest): 150,
        (4, 5, *longest): 70,
        (4, 7, *long): 100,
        (5, 6, *long): 85,
        (5, 7, *longest): 70,
        (5, 8, *shortest): 65,
        (6, 10, *short): 85,
        (6, 8, *longest): 80,
        (7, 8, *shortest): 94,
        (8, 9, *shortest): 155,
        (8, 10, *long): 115,
        (9, 10, *short): 50,
    }
    machines = [
        (bus, p_mw, 0, most, -150, 150, 0, _CAI_SUPPLY[bus][0])
        for bus, p_mw, most in ((1, 150, 150), (2, 130, 150), (4, 30, 150), (7, 95, 250))
    ]
    net = _grid("cai10", list(lines), list(lines.values()), machines, kv=380.0, min_vm_pu=0.9)
    for bus, bids in _CAI_DEMAND.items():
        create_bid(net, "load", pp.create_load(net, bus - 1, 100.0), linear=bids[0], count_uncovered=True)
    return labelled(net)


def cai10_periods() -> Scenarios:
    """The four daily periods of `cai10`, with their bids and durations."""
    table: dict[str, Sequence[object]] = {"name": list(_CAI_PERIODS), "hours": list(_CAI_PERIODS.values())}
    for bus, bids in _CAI_SUPPLY.items():
        table[f"{'ext_grid' if bus == 1 else 'gen'}.G{bus}.cp1_eur_per_mw"] = bids
    for bus, bids in _CAI_DEMAND.items():
        table[f"load.L{bus}.cp1_eur_per_mw"] = [-bid for bid in bids]
    return Scenarios(table)


def nguyen14(line_limits: bool = True) -> pp.pandapowerNet:
    """The 14-bus welfare case, with or without its branch ratings. Loads are elastic from zero.

    Nguyen, Duong, Vo and Truong, "Optimal Location of TCSC for Social Welfare Maximization in
    Deregulated Electricity Market".

    The IEEE 14-bus branches and shunt, with the paper's generators, loads and ratings. Assumed: voltages 0.95 to 1.1
    pu, and loads elastic from zero at constant power factor. `line_limits=False` drops the ratings.
    """
    ratings = [*7 * [80], 42, 25, 42, 42, 25, 30, 30, 30, *5 * [25]] if line_limits else 20 * [0]
    machines = (
        (1, 120, 20, 150, -40, 40, 0.0245, 1),
        (2, 85, 50, 500, -40, 50, 0.0351, 1),
        (3, 70, 50, 500, -40, 40, 0.0389, 1),
        (6, 70, 20, 100, -6, 24, 0.0372, 1),
        (8, 0, 0, 0, -6, 24, 0, 0),
    )
    net = _grid("nguyen14", _IEEE_14, ratings, machines, vm_pu=1.05)
    pp.create_shunt(net, 8, q_mvar=-19.0)
    for bus, p_mw, q_mvar, quadratic, linear in (
        (4, 107.6, 52.1, -0.015, 15),
        (5, 116.2, 56.3, -0.015, 15),
        (9, 5.0, 2.4, -0.010, 15),
        (10, 20.8, 10.1, -0.015, 20),
        (11, 20.7, 10.5, -0.015, 20),
        (12, 26.0, 12.6, -0.018, 20),
        (13, 5.0, 2.4, -0.018, 20),
        (14, 29.4, 14.2, -0.018, 20),
    ):
        create_bid(net, "load", pp.create_load(net, bus - 1, p_mw, q_mvar), linear=linear, quadratic=quadratic)
    return labelled(net)


def balamurugan14() -> pp.pandapowerNet:
    """A reconstruction of the 14-bus UPFC case. Its loads and generator limits are assumptions.

    Balamurugan, Muralisachithanandam, Dharmalingam and Sethuraman, "Evolutionary Programming Based
    Optimal Placement of UPFC Device in Deregulated Electricity Market".

    - Lines and ratings are the paper's, with no taps or shunt.
    - Costs are ½·A·P² + B·P without the constant, which is how the printed 5030.2 $/h comes about.
    - Assumed: 1.5 times the IEEE 14-bus loads, and generators of 50 to 150 MW and ±100 Mvar. The optimum then lies
      close to the paper's dispatch. Bus 8 is a condenser, and voltages are 0.95 to 1.1 pu.
    """
    # The paper's line table departs from the IEEE data in these values, and has no taps.
    x = {(4, 7): 0.2045, (4, 9): 0.5389, (5, 6): 0.2349}
    b = {(2, 4): 0.0, (2, 5): 0.034, (3, 4): 0.0346, (4, 5): 0.0128}
    branches = [(*row[:3], x.get(row[:2], row[3]), b.get(row[:2], row[4]), 0) for row in _IEEE_14]
    machines = (
        (1, 150, 50, 150, -100, 100, 0.005, 10),
        (2, 150, 50, 150, -100, 100, 0.005, 10),
        (3, 50, 50, 150, -100, 100, 0.01, 20),
        (6, 50, 50, 150, -100, 100, 0.01, 15),
        (8, 0, 0, 0, -100, 100, 0, 0),
    )
    net = _grid("balamurugan14 (reconstruction)", branches, [200, *19 * [100]], machines, vm_pu=1.05)
    buses = np.array([2, 3, 4, 5, 6, 9, 10, 11, 12, 13, 14])
    p_mw = np.array([21.7, 94.2, 47.8, 7.6, 11.2, 29.5, 9, 3.5, 6.1, 13.5, 14.9])
    q_mvar = np.array([12.7, 19, -3.9, 1.6, 7.5, 16.6, 5.8, 1.8, 1.6, 5.8, 5])
    pp.create_loads(net, buses - 1, 1.5 * p_mw, 1.5 * q_mvar, controllable=False)
    return labelled(net)


def eladl14() -> pp.pandapowerNet:
    """A reconstruction of the 14-bus security case: wind, a contract and elastic demand.

    Eladl, Elmitwally, Eskander and Mansy, "Optimal Allocation of FACTS Devices in Restructured Power
    Systems Integrated Wind Generation". The ratings are assumptions.

    - The IEEE 14-bus branches and shunt, with the paper's generators, six elastic loads at power factor 0.9, 20 MW of
      wind at bus 8, and the contract from bus 6 to buses 9 and 14. There is no other load.
    - The paper rates branches at three times their base flow, without giving the flows. Here they come from this net's
      OPF without ratings, in year 0 at full load and wind, and no rating is below 20 MVA.
    - The contract is fixed, so its bid would add only a constant and is left out. It follows the load level.
    - Without devices, full load needs shedding from year 6 (counted from 0).
    """
    # Three times the flows of this net's OPF without ratings, and at least 20 MVA.
    ratings = [126, 195, 21, 207, 207, 226, 24, 64, 48, 70, 129, 119, 197, 96, 133, 100, 72, 26, 20, 20]
    machines = (
        (1, 100, 0, 100, 0, 40, 0.245, 10),
        (2, 65, 0, 500, 0, 50, 0.351, 10),
        (3, 55, 0, 500, 0, 50, 0.389, 10),
        (6, 65, 0, 100, 0, 50, 0.372, 10),
        (8, 0, 0, 0, 0, 25, 0, 0),
    )
    net = _grid("eladl14 (reconstruction)", _IEEE_14, ratings, machines, vm_pu=1.05)
    pp.create_shunt(net, 8, q_mvar=-19.0)
    for bus, least, quadratic, linear in (
        (4, 95.0, -0.15, 100),
        (5, 90.0, -0.15, 100),
        (10, 15.0, -0.15, 100),
        (11, 28.0, -0.18, 120),
        (12, 25.0, -0.18, 120),
        (13, 30.0, -0.18, 120),
    ):
        load = pp.create_load(net, bus - 1, least, least * math.tan(math.acos(0.9)))
        create_bid(net, "load", load, linear=linear, quadratic=quadratic, min_p_mw=least, max_p_mw=1.5 * least)
    create_wind(net, 7, 20.0, cost_per_mwh=20.0, name="W8")
    create_contract(net, sellers={5: 35.0}, buyers={8: 10.0, 13: 25.0}, name="multilateral", power_factor=0.9)
    return labelled(net)


def eladl118() -> pp.pandapowerNet:
    """A reconstruction of the 118-bus case of Eladl and others: MATPOWER's, with wind at buses 37 and 38.

    The wind's size and the least rating are assumptions.

    - MATPOWER's case118 with its costs, all loads at power factor 0.9, voltages 0.95 to 1.1 pu and a free slack
      voltage.
    - Branches are rated at three times the flows of its own power flow, and at 20 MVA or more.
    - Assumed: the wind farms at buses 37 and 38 have 20 MW each, as in the 14-bus case, and load and wind grow by 5 %
      for ten years.
    """
    net = pandapower.networks.case118()
    net.name = "eladl118 (reconstruction)"
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    net.load["q_mvar"] = net.load.p_mw * math.tan(math.acos(0.9))
    net.ext_grid["controllable"] = True
    for bus in (37, 38):
        create_wind(net, bus - 1, 20.0, cost_per_mwh=20.0, name=f"W{bus}")

    # Three times the flows of its own power flow, and at least 20 MVA.
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    line_mva = np.maximum(3 * np.hypot(solved.res_line.p_from_mw, solved.res_line.q_from_mvar), 20.0)
    trafo_mva = np.maximum(3 * np.hypot(solved.res_trafo.p_hv_mw, solved.res_trafo.q_hv_mvar), 20.0)
    net.line["max_i_ka"] = line_mva.round() / (math.sqrt(3) * net.line.from_bus.map(net.bus.vn_kv))
    # A transformer's impedances are in percent of its rating.
    factor = trafo_mva.round() / net.trafo.sn_mva
    for column in ("sn_mva", "vk_percent", "vkr_percent"):
        net.trafo[column] *= factor
    net.trafo["i0_percent"] /= factor
    return labelled(net)


def eladl14_scenarios() -> Scenarios:
    """The 90 states of `eladl14`: three load levels × three wind levels × ten years of 5 % growth."""
    return Scenarios.levels(load={1.0: 12, 0.75: 6, 0.5: 6}, wind=[1.0, 0.75, 0.5]).with_growth(0.05, 10)


def eladl14_outages(net: pp.pandapowerNet) -> list[tuple[str, int]]:
    """The paper's ten branch outages as (table, index), in a net from `eladl14`."""
    branches = {
        tuple(sorted(buses + 1)): (table, int(index))
        for table, ends in BRANCH_ENDS.items()
        for index, buses in zip(net[table].index, net[table][ends].to_numpy(int), strict=True)
    }
    for first, second in _ELADL_OUTAGES:
        if (first, second) not in branches:
            raise InputError(f"The net has no branch {first}-{second}. Pass a net from eladl14().")
    return [branches[pair] for pair in _ELADL_OUTAGES]


def _grid(
    name: str,
    branches: _Rows,
    ratings_mva: Sequence[float],
    machines: _Rows,
    kv: float = _IEEE_14_KV,
    min_vm_pu: float = 0.95,
    vm_pu: float = 1.0,
) -> pp.pandapowerNet:
    """A net without loads, with its slack at bus 1.

    A machine is (bus, P, least P, most P, least Q, most Q, quadratic cost, linear cost).
    """
    kinds = {row[0]: 2 for row in machines} | {1: 3}
    numbers = sorted({bus for row in branches for bus in row[:2]})
    tables = {
        "baseMVA": [[100]],
        "bus": [[n, kinds.get(n, 1), 0, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, min_vm_pu] for n in numbers],
        "branch": [[*row[:5], mva, 0, 0, row[5], 0, 1] for row, mva in zip(branches, ratings_mva, strict=True)],
        "gen": [[n, p, 0, q1, q0, vm_pu, 100, 1, p1, p0] for n, p, p0, p1, q0, q1, _, _ in machines],
        "gencost": [[2, 0, 0, 3, *row[6:], 0] for row in machines],
    }
    return to_net({field: np.array(rows, float) for field, rows in tables.items()}, name)
