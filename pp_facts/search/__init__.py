"""Which plan to try next. A method minimises scores that it is told, and knows nothing of grids.

- A `Planner` (`planning.py`) picks whole plans: the default (`auto.py`), and `exhaustive.py`.
- A population `Method` (`method.py`) asks for the scores of genomes from a `Space` (`space.py`), and breeds them with
  `operators.py`. The papers' methods have a file each, and `incremental.py` runs one with ever more devices.
- `filters.py` names the papers' two ways to shortlist sites for either.
"""

from typing import Any

from pp_facts.search.auto import Auto
from pp_facts.search.ep import EP
from pp_facts.search.exhaustive import Exhaustive
from pp_facts.search.filters import MinCut, Sensitivity
from pp_facts.search.ga import GA
from pp_facts.search.hea import HEA
from pp_facts.search.iep import IEP
from pp_facts.search.incremental import Incremental
from pp_facts.search.method import Method
from pp_facts.search.pso import PSO
from pp_facts.search.random_search import RandomSearch
from pp_facts.search.space import Choice, Decoded, Space
from pp_facts.search.ts import TS
from pp_facts.search.tssa import TSSA

_NAMED: tuple[Any, ...] = (Auto, Exhaustive, GA, EP, PSO, TS, TSSA, IEP, HEA, RandomSearch, MinCut, Sensitivity)
METHODS: dict[str, Any] = {method.name: method for method in _NAMED}

__all__ = [
    "EP",
    "GA",
    "HEA",
    "IEP",
    "METHODS",
    "PSO",
    "TS",
    "TSSA",
    "Auto",
    "Choice",
    "Decoded",
    "Exhaustive",
    "Incremental",
    "Method",
    "MinCut",
    "RandomSearch",
    "Sensitivity",
    "Space",
]
