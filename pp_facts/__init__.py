"""Which FACTS devices to build, where, how large, and whether they pay: a pandapower extension."""

from . import networks, plotting, search
from ._version import __version__
from .allocate import allocate, check, evaluate, load_plan
from .elements.create import create_sssc, create_statcom, create_svc, create_tcpst, create_tcsc, create_upfc
from .elements.market import create_bid, create_contract, create_wind
from .errors import InputError
from .explore import compare, minimum_cut, pareto, rank_sites
from .grid.native import to_native
from .grid.power_flow import runpp
from .model import Model
from .opf import runopp
from .results.evaluation import Evaluation
from .results.plan import Plan
from .studies.candidates import Candidates
from .studies.classical import Continuation, LinearAtc, continuation, linear_atc
from .studies.contingencies import Contingencies
from .studies.economics import Economics, PriceCurve
from .studies.limits import Infeasible
from .studies.objectives import Transfer
from .studies.scenarios import Scenarios

__all__ = [
    "Candidates",
    "Contingencies",
    "Continuation",
    "Economics",
    "Evaluation",
    "Infeasible",
    "InputError",
    "LinearAtc",
    "Model",
    "Plan",
    "PriceCurve",
    "Scenarios",
    "Transfer",
    "__version__",
    "allocate",
    "check",
    "compare",
    "continuation",
    "create_bid",
    "create_contract",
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
