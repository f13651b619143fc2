"""What the importers enter where pandapower needs a value and a file has none."""

# Per-unit results do not depend on the voltage level.
STAND_IN_KV = 100.0
# Stands for zero where a set-point also carries a direction or a power factor. A dcline at zero runs backwards.
TRACE_MW = 1e-9
