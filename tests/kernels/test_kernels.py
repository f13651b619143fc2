"""The solvers on published cases and random plans, and the small linear programme."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import pp_facts as pf
from pp_facts.kernels.cuts import lowest_point
from pp_facts.kernels.flow.newton import solve_power_flows
from pp_facts.kernels.opf.solver import solve_states
from tests.random_plans import Trials
from tests.reference_opf import pglib, published_optima

SMALL = [name for name, (buses, _) in published_optima().items() if buses <= 300]
HARD = ["case500_goc", "case1354_pegase", "case1803_snem__api", "case1888_rte", "case2383wp_k__api"]


@pytest.mark.parametrize("name", SMALL + HARD)
def test_cold_start_reaches_the_published_optimum(name):
    result = pf.Model(pf.networks.from_matpower(pglib(name)), flow_limit="apparent").opf()
    assert result.converged
    assert result.cost == pytest.approx(published_optima()[name][1], rel=1e-4)


@pytest.mark.parametrize("name", ["case14_ieee__api", "case30_ieee"])
def test_random_plans_and_outages_are_solved_wherever_ipopt_solves_them(name):
    trials, rng = Trials(name), np.random.default_rng(5)
    runs = [trials.run(rng) for _ in range(25)]
    assert sum(theirs.converged for *_, theirs in runs) >= 10
    for status, cost, _, theirs in runs:
        assert status != "failed"
        if theirs.converged:
            assert status == "solved"
            assert cost <= theirs.cost * (1 + 1e-5)


@pytest.mark.parametrize("factor", [1.3, 3, 100])
def test_an_infeasible_net_ends_with_its_limits_and_no_result(factor):
    net = pf.networks.case30_ieee()
    net.load["scaling"] = factor
    result = pf.Model(net).opf()
    assert not result.converged
    assert np.isnan(result.cost)
    assert np.isnan(result.vm_pu).all()
    assert (result.violations.shortfall > 0).any()
    assert result.iterations < 150


@pytest.mark.parametrize("seed", range(20))
def test_lowest_point_of_cuts_equals_highs(seed):
    rng = np.random.default_rng(seed)
    n, groups, each = rng.integers(1, 8, 3)
    slopes = rng.normal(size=(groups * each, n)) * 10.0 ** rng.integers(-1, 4, (groups * each, 1))
    heights, price, starts = rng.normal(size=len(slopes)), rng.uniform(0, 2, n), np.arange(groups + 1) * each
    x = lowest_point(heights, slopes, starts, price)
    picks = -np.repeat(np.eye(groups), each, axis=0)
    best = linprog(
        np.r_[price, np.ones(groups)], np.c_[slopes, picks], -heights, bounds=[(0, 1)] * n + [(None, None)] * groups
    )
    assert price @ x + np.maximum.reduceat(heights + slopes @ x, starts[:-1]).sum() == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize("kernel", [solve_states, solve_power_flows])
def test_kernels_release_the_gil_and_cannot_allocate(kernel):
    assert kernel.targetoptions["nogil"]
    assert kernel.targetoptions["_nrt"] is False


def test_compiling_is_announced_and_later_processes_use_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    program = (
        "from numpy import *; from pp_facts.kernels.cuts import *; lowest_point(ones(1), eye(1), arange(2), ones(1))"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    )
    assert first.count("compiling") == 1
    assert "compiling" not in second


@pytest.mark.parametrize("n_devices", range(4))
def test_what_a_larger_problem_left_in_the_workspace_does_not_reach_the_next(n_devices):
    net = pf.networks.from_matpower(pglib("case5_pjm"))
    for line in range(n_devices):
        pf.create_tcsc(net, line, controllable=True)
    model = pf.Model(net)
    clean = model.opf()
    for vector in model._problem.solvers._local.workspace.iterate:
        vector[:] = 1.0
    again = model.opf()
    assert (again.cost, again.iterations) == (clean.cost, clean.iterations)
