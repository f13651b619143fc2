"""Preventive security: one dispatch that survives each outage.

The problem
-----------
Choose one dispatch, the voltage set-points, the devices' settings and their reaction to each outage, to

    minimise    operating cost  +  violation price · Σ limits (that limit's worst excess over all outages)
    subject to  the normal state's power flow and limits.

That sum is the merit. After an outage:

- The machines of a synchronous area share what it has lost, within their ranges. What they cannot give is an excess.
- They hold their voltage up to a reactive limit. Taps and shunts stay, and a controllable device takes a new setting.
- Islands run on or go dark as in a corrective study (`operation/islands.py`).
- An outage without a power flow solution pays for the last point that has one, and for the way that is left.

The method
----------
Few pairs of an outage and a limit matter. Each gets a linear cut, and the OPF with those cuts proposes a step. AC
power flows then give the true merit there. A step that lowers it is taken, and one that does not leaves its cuts and
a stronger damping. That is the proximal bundle method of Kiwiel, "Proximity Control in Bundle Methods for Convex
Nondifferentiable Minimization". Reactive limits put kinks and jumps into the merit, so its minimum is a local one.

1. `securing.py` chooses the start, the precision and the steps of the price, and `descent.py` runs the rounds.
2. `sweep.py` runs the power flows, with the limits and machines of `state.py` and the `devices.py` after an outage.
3. `survey.py` finds each limit's worst pairs, and `position.py` makes the merit of them.
4. `model.py` chooses the pairs. `linearisation.py` gives their slopes, and `cuts.py` makes cuts of those.
5. `step.py` solves the OPF with the cuts.
"""
