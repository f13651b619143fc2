"""Batches of 1,000 power flows against lightsim2grid, two threads against one, and the vector code."""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from os import environ
from typing import Any

import numpy as np
import pandapower.networks as pn
from lightsim2grid import lightsim2grid_cpp as lightsim
from lightsim2grid.network import init_from_pandapower

import pp_facts as pf

from .common import fastest, table

MEMBERS, TOLERANCE_PU = 1000, 1e-8
warnings.filterwarnings("ignore", module="lightsim2grid")
ASSEMBLY = """
import numpy, pp_facts
from pp_facts.kernels.flow.newton import solve_power_flows
from pp_facts.kernels.opf.solver import solve_states
model = pp_facts.Model(pp_facts.networks.case30_ieee())
model.opf(), model.power_flows()
for kernel in (solve_states, solve_power_flows):
    print(*kernel.inspect_asm().values(), "NEXT KERNEL")
"""


def best_of_lightsim(net: Any, load_p_mw: np.ndarray) -> tuple[float, str]:
    """Its two batch interfaces with each of its KLU solvers; the fastest that solves all."""
    grid, times = init_from_pandapower(net), {}
    start = grid.ac_pf(grid.dc_pf(np.ones(len(net.bus), complex), 1, 1.0), 30, 1e-8)
    gen_p = np.tile([gen.target_p_mw for gen in grid.get_generators()], (MEMBERS, 1))
    sgen_p, load_q = (np.tile(column.to_numpy(), (MEMBERS, 1)) for column in (net.sgen.p_mw, net.load.q_mvar))
    for interface, algorithm in product(
        ("TimeSeriesCPP", "InjectionSweepCPP"), ("NR_KLU", "NRSing_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")
    ):
        batch = getattr(lightsim, interface)(grid)
        batch.change_algorithm(getattr(lightsim.AlgorithmType, algorithm))

        def solve(batch: Any = batch) -> int:
            return batch.compute_Vs(gen_p, sgen_p, load_p_mw, load_q, start, 50, TOLERANCE_PU * net.sn_mva)  # in MVA

        if solve() == 1:
            times[f"{interface}, {algorithm}"] = fastest(solve, 0.5, 2)
    name = min(times, key=times.__getitem__)
    return times[name], name


def batches() -> Iterator[tuple[Any, ...]]:
    for net in (pn.case30(), pn.case118(), pn.case1354pegase()):
        loads = net.load.p_mw.to_numpy() * np.random.default_rng(0).uniform(0.9, 1.1, (MEMBERS, len(net.load)))
        model = pf.Model(net)
        assert model.power_flows(loads, tolerance_pu=TOLERANCE_PU).converged.all()
        # In turn, so that a change in the machine's load meets both alike.
        one, two = np.min(
            [[fastest(partial(model.power_flows, loads, n_jobs=n), 0.2) for n in (1, 2)] for _ in range(15)], axis=0
        )
        theirs, name = best_of_lightsim(net, loads)
        yield (net.name, f"{1e3 * one:.2f}", f"{1e3 * theirs:.1f}", name, f"{theirs / one:.1f}×", f"{one / two:.2f}×")


def vector_instructions() -> Iterator[tuple[Any, ...]]:
    with tempfile.TemporaryDirectory() as cache:  # numba shows the code only of what it has just compiled
        text = subprocess.run(
            [sys.executable, "-c", ASSEMBLY],
            env=environ | {"NUMBA_CACHE_DIR": cache},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
    for name, code in zip(("OPF", "power flow"), text.split("NEXT KERNEL"), strict=False):
        counts = [len(re.findall(rf"v(?:f\w+|mul|add|sub|div)pd\s.*%{width}mm", code)) for width in "yz"]
        yield name, *counts, len(re.findall(r"NRT_MemInfo_alloc|\bmalloc", code))


if __name__ == "__main__":
    header = ["case", "ours, ms", "lightsim2grid, ms", "its fastest", "ratio (target 3×)", "two threads (target 1.7×)"]
    table("1,000 power flows", header, batches())
    table(
        "Generated x86 code", ["kernel", "4-wide arithmetic", "8-wide arithmetic", "allocations"], vector_instructions()
    )
