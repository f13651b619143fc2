"""Our devices and problems, as elements that stock pandapower can solve.

They serve as an independent check, and for users without this package. `native.py` replaces each device by impedances,
shunts and sgens that act alike at its setting. `opf.py` hands a whole OPF to pandapower's.
"""
