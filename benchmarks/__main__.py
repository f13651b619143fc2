"""Runs the benchmarks that are named, or all, each in a process of its own, and prints their tables."""

import argparse
import subprocess
import sys

NAMES = (
    "first_call",
    "pglib",
    "random_plans",
    "opf_speed",
    "flow_speed",
    "methods",
    "studies",
    "equipment",
    "preventive",
    "invariants",
    "year",
    "storage",
    "ranges",
    "quality",
    "default_search",
    "bound",
    "scale",
    "papers",
    "departures",
    "outside_nets",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="name", help=f"any of: {', '.join(NAMES)}")
names = parser.parse_args().names
if unknown := set(names) - set(NAMES):
    parser.error(f"no benchmark {', '.join(sorted(unknown))}")
failed = [name for name in names or NAMES if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
