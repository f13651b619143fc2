"""Storage: the one thing that ties a study's states together.

The problem
-----------
Each storage takes the power p in a scenario, or gives it if p < 0. Choose those powers to

    minimise    Σ scenarios  hours · cost(p)
    subject to  e = (what is left of the e before) + duration · (η_charge·max(p, 0) − max(−p, 0)/η_discharge + inflow)
                min_e_mwh ≤ e ≤ max_e_mwh, and each run of consecutive states ends with the e that it began with.

cost(p) is the optimum of that scenario's OPFs with the storages held at p, after its outages too. An inflow may be
spilled. States without an order have one balance a year, with their hours as the durations, and no limit on e.

The method
----------
The states stay separate OPFs. A solve gives each cost and, in the nodal prices, its slope: that is a cut. A quadratic
programme over all cuts, damped towards the best schedule so far, proposes the next. Only the states whose powers
have moved are solved again. This is the proximal bundle method of Kiwiel, with a bundle for each scenario.

1. `storages.py` reads the limits and efficiencies, and `scenarios/chronology.py` the order of the states.
2. `storage_rounds.py` runs the rounds, with the cuts of `bundle.py`. `proposal.py` states their programme,
   `interior.py` solves it, and `balance.py` makes the energies exact.
3. A `Schedule` (`schedule.py`) is the result. It holds the storages in the OPFs. For a search, which must solve
   some states without the others, it lets them bid around it instead.

`storage_findings.py` says what has been assumed.
"""
