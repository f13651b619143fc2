"""The second and third ratings that MATPOWER and PSS/E give each branch."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.import_notes import note_import
from pp_facts.errors import InputError
from pp_facts.grid.ratings import RATED_TABLES, limit_mva, most_loading, nameplate_mva, numbers
from pp_facts.kernels.records import Array

RATINGS = {"rateB": "rate_b_mva", "rateC": "rate_c_mva"}


def check_emergency_rating(rating: str | None) -> None:
    if rating not in (None, *RATINGS):
        raise InputError(f'emergency_rating must be "rateB", "rateC" or None, not {rating!r}.')


def further_rating_mva(frame: pd.DataFrame, column: str) -> Array:
    """The column is that of one circuit before any derating, as `max_i_ka` is."""
    return numbers(frame, column) * numbers(frame, "df", 1) * numbers(frame, "parallel", 1)


def use_as_emergency_rating(net: pandapowerNet, rating: str) -> None:
    """A branch without that rating, or without a first one, keeps its normal limit."""
    for table in RATED_TABLES:
        if count := len(frame := net[table]):
            # Of a three-winding transformer, the hv winding comes first.
            is_rated = np.isfinite(limit_mva(net, table)[:count])
            percent = 100 * further_rating_mva(frame, RATINGS[rating]) / nameplate_mva(net, table)[:count]
            has_both = is_rated & ~np.isnan(percent)
            frame["max_loading_percent_nminus1"] = np.where(has_both, percent, most_loading(frame, table))
            finding = f"the file has no {rating}, so max_loading_percent_nminus1 was set to their normal rating"
            remedy = "Raise it if they may carry more after an outage"
            note_import(net, table, frame.index[is_rated & ~has_both], finding, remedy, "note")
