"""Constants of time that the layers share."""

HOURS_A_YEAR = 8760.0
