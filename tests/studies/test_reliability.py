import itertools

import numpy as np
import pytest

from pp_facts.errors import InputError
from pp_facts.studies.reliability import capacity_benefit_margin, capacity_outage_table, lole, rts_load_profile

RTS_UNITS = [5, 4, 6, 4, 3, 4, 3, 1, 2]
RTS_MW = np.repeat([12, 20, 50, 76, 100, 155, 197, 350, 400], RTS_UNITS)
RTS_RATE = np.repeat([0.02, 0.1, 0.01, 0.02, 0.04, 0.04, 0.05, 0.08, 0.12], RTS_UNITS)


def test_worked_example():
    # Out: nothing 0.9²·0.8, one small unit 2·0.9·0.1·0.8, 20 MW 0.9²·0.2 + 0.1²·0.8, and so on.
    units = [10, 10, 20], [0.1, 0.1, 0.2]
    table = capacity_outage_table(*units)
    assert table.outage_mw.tolist() == [0, 10, 20, 30, 40]
    assert table.probability.tolist() == pytest.approx([0.648, 0.144, 0.17, 0.036, 0.002])
    assert table.cumulative_probability.tolist() == pytest.approx([1, 0.352, 0.208, 0.038, 0.002])
    load = np.repeat([30, 15], [760, 8000])
    assert lole(*units, load) == pytest.approx(760 * 0.208 + 8000 * 0.038)
    assert lole(*units, load, import_mw=10) == pytest.approx(760 * 0.038 + 8000 * 0.002)
    assert lole(*units, [30, 15]) == pytest.approx(4380 * (0.208 + 0.038))
    # 15 MW leaves 760·0.038 = 28.9 h, and 20 MW leaves 760·0.002 = 1.5 h.
    assert capacity_benefit_margin(*units, load) == pytest.approx(20, abs=1e-8)
    assert capacity_benefit_margin(*units, load, lole_hours=500) == 0


def test_published_index_of_the_rts():
    profile = rts_load_profile()
    assert (len(profile), profile.max()) == (8736, 1.0)
    assert lole(RTS_MW, RTS_RATE, 2850 * profile) == pytest.approx(9.394, abs=1e-3)


def test_the_margin_is_the_least_import_that_is_enough():
    area = RTS_MW, RTS_RATE, 2850 * rts_load_profile()
    margin = capacity_benefit_margin(*area)
    assert lole(*area, margin) <= 2.4 < lole(*area, margin - 1e-3)


def test_fractional_capacities_against_enumeration():
    rng = np.random.default_rng(0)
    mw, rate = rng.uniform(1, 50, 8), rng.uniform(0, 0.3, 8)
    up = np.array(list(itertools.product([0, 1], repeat=8)))
    expected = np.where(up, 1 - rate, rate).prod(axis=1)[up @ mw < 150].sum()
    assert lole(mw, rate, [150]) == pytest.approx(8760 * expected)


def test_hundreds_of_units_keep_their_mean_and_variance():
    mw = np.random.default_rng(0).uniform(1, 500, 300)
    table = capacity_outage_table(mw, 0.05)
    mean = table.probability @ table.outage_mw
    assert mean == pytest.approx(0.05 * mw.sum())
    assert table.probability @ (table.outage_mw - mean) ** 2 == pytest.approx(0.0475 * mw @ mw, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([10, 20], [2, 0.1], [5]), "position 0 must be a fraction"),
        (([10, np.nan], 0.1, [5]), "capacity_mw has no finite value at position 1"),
        (([10, -1], 0.1, [5]), "negative at position 1"),
        (([10, 20, 30], [0.1, 0.1], [5]), "3 capacities and 2 outage rates"),
        (([10], 0.1, []), "load_mw is empty"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        lole(*arguments)
