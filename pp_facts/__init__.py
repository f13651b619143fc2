"""Which FACTS devices to build, where, how large, and whether they pay: a pandapower extension."""

from pp_facts import networks, plotting, search
from pp_facts._version import __version__
from pp_facts.allocate import allocate, check, evaluate, load_plan
from pp_facts.analysis.evaluation import Evaluation
from pp_facts.elements.create import create_sssc, create_statcom, create_svc, create_tcpst, create_tcsc, create_upfc
from pp_facts.elements.interfaces import create_interface
from pp_facts.elements.market import create_bid, create_contract, create_wind
from pp_facts.elements.prices import PriceCurve
from pp_facts.errors import InputError
from pp_facts.explore import compare, minimum_cut, pareto, rank_sites
from pp_facts.grid.adapter.native import to_native
from pp_facts.grid.powerflow.run import runpp
from pp_facts.investment.candidates import Candidates
from pp_facts.investment.economics import Economics
from pp_facts.model import Model
from pp_facts.operation.contingencies import Contingencies
from pp_facts.operation.emergency import Monitor
from pp_facts.operation.readout.binding import Infeasible
from pp_facts.opf import runopp
from pp_facts.plan import Plan
from pp_facts.studies.objectives import Hosting, Redispatch, Transfer, Weighted
from pp_facts.studies.scenarios import Scenarios
from pp_facts.study import Study
from pp_facts.transfer import Continuation, LinearAtc, continuation, linear_atc

__all__ = [
    "Candidates",
    "Contingencies",
    "Continuation",
    "Economics",
    "Evaluation",
    "Hosting",
    "Infeasible",
    "InputError",
    "LinearAtc",
    "Model",
    "Monitor",
    "Plan",
    "PriceCurve",
    "Redispatch",
    "Scenarios",
    "Study",
    "Transfer",
    "Weighted",
    "__version__",
    "allocate",
    "check",
    "compare",
    "continuation",
    "create_bid",
    "create_contract",
    "create_interface",
    "create_sssc",
    "create_statcom",
    "create_svc",
    "create_tcpst",
    "create_tcsc",
    "create_upfc",
    "create_wind",
    "evaluate",
    "linear_atc",
    "load_plan",
    "minimum_cut",
    "networks",
    "pareto",
    "plotting",
    "rank_sites",
    "runopp",
    "runpp",
    "search",
    "to_native",
]
