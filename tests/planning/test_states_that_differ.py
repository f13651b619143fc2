"""Genes and the bound, where a state lacks a device or a plant follows a profile."""

import numpy as np
import pytest

import pp_facts as pf
from tests.secure_nets import triangle

pytestmark = pytest.mark.filterwarnings("ignore::pp_facts.studies.findings.NetWarning")


@pytest.mark.parametrize("engine", ["numba", "pandapower"])
def test_genes_beside_a_device_that_is_out_in_the_first_state(engine):
    net = triangle(direct_ka=0.35)
    pf.create_svc(net, 1)
    options = {"evaluator": "pf", "engine": engine, "max_evaluations": 4, "economics": None}
    scenarios = {"facts_svc.0.in_service": [False, True]}
    assert pf.allocate(net, devices=pf.Candidates("tcsc", [1]), scenarios=scenarios, **options).feasible


def test_a_profile_has_no_bound_and_no_genes():
    options = {"devices": pf.Candidates("pv", profile=[0.0, 0.5]), "scenarios": {"load_scale": [1.0, 0.95]}}
    with pytest.raises(pf.InputError, match="one output in all states"):
        pf.allocate(triangle(), evaluator="pf", **options)
    plan = pf.allocate(triangle(), method="random", max_evaluations=2, economics=None, max_devices=1, **options)
    assert np.isnan(plan.gain_bound) and "follow its profile" in str(plan)
