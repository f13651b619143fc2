"""Pictures of nets, plans and searches. They need the extra `plot`.

Every function draws on `ax`, or on a new figure, and returns the axes. Its `source` is a plan or an evaluation, and for
the grid, the prices and the voltages also a net with results. `state` is a name or a position. `plan` is a `Plan`, and
`ranking`, `front`, `table` and `result` are what `rank_sites`, `pareto`, `compare` and `continuation` return.

Each module has the plots of one subject. They share `_sources.py` for their data, `_layout.py` for the map of a grid,
and `_style.py`.
"""

from pp_facts.plotting._case import plot_benefit, plot_sensitivity
from pp_facts.plotting._choices import plot_pareto, plot_ranking
from pp_facts.plotting._grid import plot_grid, plot_plan
from pp_facts.plotting._outages import plot_outage_loading
from pp_facts.plotting._profiles import plot_prices, plot_voltages
from pp_facts.plotting._pv_curves import plot_pv_curves
from pp_facts.plotting._searches import plot_comparison, plot_convergence
from pp_facts.plotting._states import plot_loads, plot_states
from pp_facts.plotting._storage import plot_storage
from pp_facts.plotting._surplus import plot_surplus

__all__ = [
    "plot_benefit",
    "plot_comparison",
    "plot_convergence",
    "plot_grid",
    "plot_loads",
    "plot_outage_loading",
    "plot_pareto",
    "plot_plan",
    "plot_prices",
    "plot_pv_curves",
    "plot_ranking",
    "plot_sensitivity",
    "plot_states",
    "plot_storage",
    "plot_surplus",
    "plot_voltages",
]
