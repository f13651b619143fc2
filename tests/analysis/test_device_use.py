import numpy as np
import pytest

import pp_facts as pf


def test_the_use_of_each_device_is_what_the_replay_gives_and_its_most_is_the_rating():
    net = pf.networks.case30_ieee()
    devices = [pf.Candidates("tcsc", [1]), pf.Candidates("svc", [29])]
    levels = pf.Scenarios.levels(load=[1.0, 0.7])
    plan = pf.allocate(
        net, devices=devices, scenarios=levels, economics=pf.Economics(rating="operating", price_factor=0.1)
    )
    assert plan.device_use.columns.tolist() == ["TCSC at line 1-3", "SVC at bus 30"]
    assert plan.device_use.max().tolist() == pytest.approx(plan.devices.rating_mvar.tolist(), rel=1e-3)
    for state, (tcsc, svc) in plan.device_use.iterrows():
        solved = plan.solved_net(state)
        ohm = solved.facts_tcsc.compensation[0] * net.line.x_ohm_per_km[1] * net.line.length_km[1]
        assert tcsc == pytest.approx(3 * solved.res_line.i_ka[1] ** 2 * np.abs(ohm), rel=0.02)
        assert svc == pytest.approx(abs(solved.facts_svc.q_mvar[0]))
