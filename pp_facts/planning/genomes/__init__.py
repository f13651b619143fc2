"""Plans and operating points as the genomes of a population method, such as GA or HEA.

A method sees only rows of numbers between 0 and 1, and their scores. `population.py` runs its ask-and-tell loop, and
`codec.py` reads the kind, site and settings of each device from a row.

The `evaluator` says what else a genome holds:

- "opf": nothing. It is scored as any plan is.
- "rating": the size of each device. An OPF picks the dispatch and the settings (`ratings.py`).
- "pf": the settings and the dispatch (`genes.py`). `dispatch.py` solves its power flows, and `scorer.py` adds up their
  cost, the price of the devices, and a quadratic penalty on broken limits.
"""
