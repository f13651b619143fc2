"""Which plan to try next: the papers' population methods, all driven by ask and tell."""

from pp_facts.search.ep import EP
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

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (GA, EP, PSO, TS, TSSA, IEP, HEA, RandomSearch)
}

__all__ = [
    "EP",
    "GA",
    "HEA",
    "IEP",
    "METHODS",
    "PSO",
    "TS",
    "TSSA",
    "Choice",
    "Decoded",
    "Incremental",
    "Method",
    "RandomSearch",
    "Space",
]
