"""Our devices and problems, as elements that stock pandapower can solve."""
