"""What can be built, what it costs, and how large it should be.

The problem
-----------
A candidate is a kind of device at a site, and a plan is a set of candidates. Each quantity that a device controls has a
size, which is the largest setting that it must reach. Rating and price follow from the sizes. For a given plan,

    minimise    Σ states weight · cost(settings within the sizes)  +  price(sizes)
    subject to  each size within its range, and the price within the budget.

The minimum is the plan's score. Both terms are per hour, and the price counts only where the objective is money.

The method
----------
1. `Catalogue` (`catalogue.py`) numbers the user's `Candidates` (`candidates.py`, `lines.py`). A plant's output may
   differ by scenario (`output_profiles.py`).
2. `CostModel` (`cost_model.py`) turns sizes into ratings, and those into prices by the `Economics` (`economics.py`).
   A series device is rated for the current in `currents.py`.
   An `Investment` (`investment.py`) is one plan's part of it, and says what that plan changes in the network.
3. `Sizer` (`sizing.py`) finds the sizes. With one state the price goes into the OPF itself. With several, the
   multipliers on each range give cutting planes (`cutting_planes.py`). `Scoring` (`scoring.py`) makes the score.
4. `stages.py` does the same for devices that are built in different years.

To guide a search, `sensitivities.py` estimates the worth of all candidates at once from one solution's multipliers.
`siting.py` has the papers' two ways to shortlist sites.
"""
