import numpy as np
import pandas as pd
import pytest

from pp_facts.grid.labels import label, rows_that_share_a_label
from tests.conftest import bundled


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("table", ["bus", "line", "trafo", "gen"])
def test_the_rows_that_share_a_label_are_those_found_one_by_one(table, seed):
    net = bundled("case118")
    rng = np.random.default_rng(seed)
    names = np.array([None, None, np.nan, "", "Nord", 3, 3.0, "5", "0-1"], object)
    for frame in (net.bus, net[table]):
        frame["name"] = [rng.choice(names) if rng.random() < 0.8 else f"own {row}" for row in frame.index]
    labels = pd.Series({row: label(net, table, row) for row in net[table].index})
    assert rows_that_share_a_label(net, table) == set(labels.index[labels.duplicated(keep=False)])
