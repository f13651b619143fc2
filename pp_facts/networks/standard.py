"""The IEEE test systems: PGLib's congested 30-bus case, and Jirapong's transfer cases.

Jirapong, "Applications of Multi-type FACTS Controllers for Power Transfer Capability Enhancement of
Thailand Electrical Power System Using Hybrid Evolutionary Computation Technique".
"""

import json
from typing import Any

import numpy as np
import pandapower.networks
from pandapower import pandapowerNet

from pp_facts.networks._bundled import data_file, labelled
from pp_facts.networks.matpower.convert import to_net
from pp_facts.networks.matpower.parse import parse

# Columns of MATPOWER's matrices.
_AREA = 6
_ZONE = 10
_PG = 1
_QMAX = 3
_QMIN = 4
_VG = 5
_PMAX = 8
_RATE_A = 5

_AREAS_24 = {1: [*range(14, 20), 21], 2: [11, 12, 13, 20, 22, 23], 3: [*range(1, 11), 24]}
_AREAS_118 = {
    1: [*range(1, 20), 117],
    2: [*range(20, 33), 113, 114, 115],
    3: [*range(33, 45)],
    4: [*range(50, 59)],
    5: [*range(59, 65)],
    6: [*range(45, 50), *range(65, 70), 116],
    7: [*range(70, 80), 118],
    8: [*range(80, 103)],
    9: [*range(103, 113)],
}
# The RTS gives one rate for each size of unit in MW. Size 0 is the synchronous condenser.
_FORCED_OUTAGE_RATE = {
    0: 0.0,
    12: 0.02,
    20: 0.10,
    50: 0.01,
    76: 0.02,
    100: 0.04,
    155: 0.04,
    197: 0.05,
    350: 0.08,
    400: 0.12,
}


def case30_ieee() -> pandapowerNet:
    """PGLib-OPF's IEEE 30-bus case (CC BY 4.0): congested on line 1-2, so that devices pay."""
    return labelled(to_net(parse(data_file("pglib_opf_case30_ieee.m")), "case30_ieee"))


def jirapong30() -> pandapowerNet:
    """Jirapong's 30-bus transfer case. `bus.zone` is the area, 1 to 3.

    MATPOWER's case30 with a free slack voltage, and line 6-8 at 35 MVA instead of 32. The areas in `bus.zone` have
    84.5, 56.2 and 48.5 MW of load.
    """
    net = labelled(pandapower.networks.case30())
    net.name = "jirapong30"
    net.line.loc[net.line.name == "6-8", "max_i_ka"] = 35 / (np.sqrt(3) * net.bus.vn_kv[5])
    net.ext_grid["controllable"] = True
    net.bus["zone"] = net.bus.zone.astype(int).astype(object)
    return net


def jirapong6() -> pandapowerNet:
    """A reconstruction of Jirapong's 6-bus transfer case. Zone 1 generates and 2 draws.

    The 6-bus case of Wood and Wollenberg, whose voltages and dispatch the thesis's tables show. Its changes are not
    printed. Assumed: loads at unity power factor, ten times the ratings, load voltages of 0.5 to 1.1 pu, and machines
    of 1,000 MW (the slack 1,500) and ±1,500 Mvar.
    """
    net = labelled(pandapower.networks.case6ww())
    net.name = "jirapong6 (reconstruction)"
    net.bus["zone"] = np.where(net.bus.index.isin(net.load.bus), 2, 1).astype(object)
    net.bus.loc[net.load.bus, ["min_vm_pu", "max_vm_pu"]] = 0.5, 1.1
    net.load["q_mvar"] = 0.0
    net.line["max_i_ka"] *= 10
    net.ext_grid["controllable"] = True
    for machines, max_p_mw in ((net.gen, 1000.0), (net.ext_grid, 1500.0)):
        machines[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0, max_p_mw, -1500.0, 1500.0
    return net


def jirapong24() -> pandapowerNet:
    """A reconstruction of Jirapong's 24-bus transfer case, area 1 to 2, from PGLib's Reliability Test System.

    The areas in `bus.zone` are assumptions, drawn so that the ties between source and sink are those that the thesis
    takes out. Area 1 has the buses 14–19 and 21, area 2 has 11–13, 20, 22 and 23 with 393 MW, and area 3 the rest. Area
    1 generates 721 of its 1,170 MW, so it can cover the loss of its own or area 2's largest unit. The dispatch comes
    from an OPF with ratings cut to 85 %, and 0.01 pu kept from the voltage limits. `forced_outage_rate` holds the test
    system's rates.
    """
    net = _transfer_case("jirapong24", parse(data_file("pglib_opf_case24_ieee_rts.m")), _AREAS_24)
    for table in (net.gen, net.ext_grid):
        table["forced_outage_rate"] = table.max_p_mw.map(_FORCED_OUTAGE_RATE)
    return net


def jirapong118() -> pandapowerNet:
    """A reconstruction of Jirapong's 118-bus transfer case, area 6 to 3, from PGLib's IEEE 118-bus case.

    The areas in `bus.zone` are assumptions, drawn as in `jirapong24`. The source has the buses 45–49, 65–69 and 116.
    The sink has 33–44, whose load adds up to the thesis's 406 MW, and which have condensers only. The others are 1:
    1–19, 117; 2: 20–32, 113–115; 4: 50–58; 5: 59–64; 7: 70–79, 118; 8: 80–102; 9: 103–112.

    The dispatch stays near the IEEE case's, by an OPF with ratings cut to 80 % and 0.01 pu kept from the voltage
    limits. The thesis's changes to limits are applied, with bus 92 for its "102", which has no generator.
    """
    fields = parse(data_file("pglib_opf_case118_ieee.m"))
    gen = fields["gen"]
    branch = fields["branch"]
    gen[gen[:, 0] == 69, _PMAX] = 1000
    gen[np.isin(gen[:, 0], (34, 70, 103)), _QMAX] = 80
    # The thesis lists bus 102, which has no generator. Its neighbour 92 has one.
    gen[np.isin(gen[:, 0], (19, 32, 34, 92, 105)), _QMIN] = -22
    branch[(branch[:, 0] == 65) & (branch[:, 1] == 66), _RATE_A] = 300
    return _transfer_case("jirapong118", fields, _AREAS_118)


def _transfer_case(name: str, fields: dict[str, Any], areas: dict[int, list[int]]) -> pandapowerNet:
    for area, buses in areas.items():
        fields["bus"][np.ix_(np.array(buses) - 1, [_AREA, _ZONE])] = area
    set_points = json.loads(data_file("set_points.json"))[name]
    fields["gen"][:, _PG] = set_points["p_mw"]
    fields["gen"][:, _VG] = set_points["vm_pu"]
    return labelled(to_net(fields, f"{name} (reconstruction)"))
