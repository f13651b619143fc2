"""Solving operating states: one AC OPF each, in memory.

The problem
-----------
A state is one scenario, in normal operation or after one outage. For a given network it is run to

    minimise    the cost that the study's objective puts on the injections
    subject to  the AC power flow, and the limits on voltages, flows, units and devices.

`kernels/opf` states that OPF in full. Outages enter in one of two ways. With corrective security each is a state of its
own, which pays for leaving the normal dispatch. With preventive security they are constraints on the normal state.

The method
----------
1. What is asked. The objective gives a `Formulation`, and the study's options give `OperatingRules` (`formulation.py`).
   A `StateTable` crosses the scenarios with the outages (`states.py`). `contingencies.py` is what a user asks of those,
   and `outages.py` lists them on the grid. Both ways share what goes dark (`islands.py`), the limits that count after
   an outage (`emergency.py`), and the units in which an excess is priced (`pairs.py`).
   They come on top of what a scenario takes out of service (`planned_outages.py`).
2. `arrays/` turns these into the kernels' arrays, once.
3. `Problem.solve` (`problem.py`) solves all states for a `NetworkChange`, which is what a plan builds. Corrective
   outages wait for their normal state (`coupling.py`).
4. Where one OPF cannot decide a state, `refinement.py` runs several: for whole tap positions (`rounding.py`),
   preventive security (`preventive/`), limits that are broken at a price (`limits/`), capability curves
   (`capability.py`) and HVDC links that can reverse (`directions.py`).
5. A `Solution` (`solution.py`) names the solved quantities, and `readout/` makes tables and diagnoses of them.

Nothing here knows of investments, or of how states are weighted.
"""
