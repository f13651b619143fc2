"""Constants that the layers share."""

HOURS_A_YEAR = 8760.0
# A replay confirms a solution if voltages, powers and limits agree to this.
TOLERANCE_PU = 1e-5
