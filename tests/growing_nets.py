"""Nets whose congestion grows over the years, and the present cost of devices in them, worked out by hand."""

import copy
import functools

import numpy as np
import pandapower as pp

import pp_facts as pf
from tests.conftest import built_once
from tests.secure_nets import triangle

MILESTONES = pf.Scenarios({"year": [2030, 2035, 2040], "load_scale": [0.85, 1.05, 1.25]})


@built_once
def two_towns():
    """The triangle, and a smaller town behind a second one, whose direct line 3 fills up some years later."""
    net = triangle()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1, name=["Ford", "Port"])
    pp.create_gen(net, 4, 0, 1.0, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100, controllable=True)
    pp.create_poly_cost(net, 1, "gen", 50)
    pp.create_load(net, 4, 115, 20)
    for a, b, i_ka in ((0, 4, 0.45), (0, 3, 1), (3, 4, 1)):
        pp.create_line_from_parameters(net, a, b, 20, 0.05, 0.4, 9, i_ka, max_loading_percent=100)
    return net


def with_devices(net, rows):
    net = copy.deepcopy(net)
    for row in rows:
        if row["kind"] == "tcsc":
            ends = {end: row[end] for end in ("min_compensation", "max_compensation")}
            pf.create_tcsc(net, row["element"], **ends)
        elif row["kind"] == "reconductor":
            net.line.loc[row["element"], "max_i_ka"] *= row["rating_factor"]
        elif row["kind"] == "circuit":
            net.line.loc[row["element"], "parallel"] += 1
        else:
            pp.create_sgen(net, row["element"], wind_mw(row), controllable=False)
    return net


def wind_mw(row):
    return 0.2 * row["rating_mvar"] if row["kind"] == "wind" else 0.0


class ByHand:
    """Present costs from `pf.evaluate` of the net with each set of the devices in `table`, and closed forms."""

    def __init__(self, net, scenarios, economics, table, **options):
        self.rows = table.to_dict("records")
        self.economics = economics
        self.horizon = int(economics.lifetime_years)
        self.growth = 1 + economics.interest_rate

        @functools.cache
        def yearly_costs(built):
            """In each year of the horizon. NaN where it is infeasible, or next to such a studied year."""
            changed = with_devices(net, [self.rows[position] for position in built])
            states = pf.evaluate(changed, scenarios=scenarios, **options).states
            studied = (states.value * states.hours).groupby(states.year).agg(lambda own: own.sum(skipna=False))
            return np.interp(range(self.horizon), studied.index, studied)

        self.yearly_costs = yearly_costs

    def annuity(self, years):
        """The present value of one unit a year."""
        return (1 - self.growth**-years) / (self.growth - 1)

    def device_cost(self, row, year):
        terms = self.economics.prices[row["kind"]]
        life = terms.lifetime_years or self.horizon
        served = self.horizon - year
        residual = row["investment"] * self.annuity(life - served) / self.annuity(life)
        priced_mwh = terms.losses * row["rating_mvar"] * self.economics.loss_price + terms.per_mwh * wind_mw(row)
        running = terms.upkeep * row["investment"] + 8760 * self.economics.price_factor * priced_mwh
        bought = row["investment"] + running * self.annuity(served)
        return bought * self.growth**-year - residual * self.growth**-self.horizon

    def present_cost(self, years):
        """A year for each device. The horizon stands for never."""
        total = sum(self.device_cost(row, year) for row, year in zip(self.rows, years, strict=True))
        for year in range(self.horizon):
            built = tuple(position for position, first in enumerate(years) if first <= year)
            total += self.yearly_costs(built)[year] * self.growth ** -(year + 1)
        return np.nan_to_num(total, nan=np.inf)

    def npv(self, years):
        return self.present_cost([self.horizon] * len(years)) - self.present_cost(years)
