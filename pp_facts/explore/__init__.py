"""Questions around the main job.

- `sites.py`: what each site is worth, and where the grid is narrowest.
- `fronts.py`: what more benefit costs, in money or in another objective.
- `comparison.py`: which method does best.
"""

from pp_facts.explore.comparison import compare
from pp_facts.explore.fronts import pareto
from pp_facts.explore.sites import minimum_cut, rank_sites

__all__ = ["compare", "minimum_cut", "pareto", "rank_sites"]
