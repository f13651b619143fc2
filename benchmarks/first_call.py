"""The first call ever, a later process, and a warm call of `allocate` on pandapower's case30."""

import os
import subprocess
import sys
import tempfile

from .common import table

PROGRAM = """
import time, pandapower.networks, pp_facts
net = pandapower.networks.case30()
for _ in range(4):
    started = time.perf_counter()
    assert pp_facts.allocate(net).feasible
    print(time.perf_counter() - started)
"""


def run(cache: str) -> tuple[list[float], str]:
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        capture_output=True,
        text=True,
        check=True,
    )
    return [float(line) for line in done.stdout.split()], "yes" if "compiling" in done.stderr else "no"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (first, said), (later, said_again) = run(folder), run(folder)
    rows = [
        ("first ever", f"{first[0]:.1f}", 60, said),
        ("first of a later process", f"{later[0]:.1f}", "", said_again),
        ("warm", f"{min(later[1:]):.2f}", 2, ""),
    ]
    table("allocate(case30)", ["call", "seconds", "target", "says that it compiles"], rows)
