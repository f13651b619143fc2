"""A plan's cash flows, year by year. Its NPV, payback and benefit over cost are read off them, and nowhere else."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_facts.investment.economics import DeviceCosts
from pp_facts.kernels.records import Array
from pp_facts.results.business_case import Returns

# A penalty below this share of the benefit is what the solver has left undone.
_TRACE = 1e-3


@dataclass(frozen=True)
class CashFlows:
    """The arrays have the years from 0 on. A device is bought at the start of its year, and all else comes at the end.

    `devices` are the costs of each from its build year on. `lived` is the share of each year that counts. Of the
    `benefit`, the `penalty` is that on broken limits.
    """

    devices: Sequence[DeviceCosts]
    build_years: Sequence[int]
    benefit: Array
    penalty: Array
    lived: Array
    discount: Array
    years_studied: int

    @property
    def costs(self) -> DeviceCosts:
        return DeviceCosts.total(self.devices)

    def _added(self, cost: str) -> Array:
        """By year: one of the costs of the devices that are built in it."""
        amounts = [getattr(device, cost) for device in self.devices]
        return np.bincount(np.array(self.build_years, int), amounts, len(self.lived))

    def _yearly(self, cost: str) -> Array:
        return np.cumsum(self._added(cost)) * self.lived

    @property
    def _running_costs(self) -> Array:
        return np.cumsum(self._added("upkeep") + self._added("losses")) * self.lived

    @property
    def residual_value(self) -> float:
        """In the last year: the part of the investment that these years do not bear."""
        invested = self._added("investment") @ np.r_[1.0, self.discount[:-1]]
        today = invested + self._running_costs @ self.discount - self.costs.present
        return float(today / self.discount[-1]) if abs(today) > 1e-9 * self.costs.investment else 0.0

    @property
    def _has_penalty(self) -> bool:
        return bool(abs(self.penalty @ self.discount) > _TRACE * abs(self.benefit @ self.discount))

    def returns(self) -> Returns:
        """It makes no table, so every plan can afford it."""
        benefit = float(self.benefit @ self.discount)
        npv = benefit - self.costs.present
        return Returns(
            npv=npv,
            payback_years=self._payback_years(),
            benefit_cost_ratio=benefit / self.costs.present if self.costs.present > 0 else math.nan,
            years=self.years_studied,
            npv_without_penalty=npv - float(self.penalty @ self.discount) if self._has_penalty else math.nan,
        )

    def _payback_years(self) -> float:
        """From the first build year on. Within a year, money comes in evenly."""
        investment = self.costs.investment
        earnings = self.benefit - self._running_costs
        earned = np.cumsum(earnings)
        if investment > 0 and (earned >= investment).any():
            year = int((earned >= investment).argmax())
            whole_years = year - min(self.build_years)
            return float(whole_years + self.lived[year] * (1 - (earned[year] - investment) / earnings[year]))
        if np.isnan(earned[-1]):
            return math.nan
        return math.inf if investment > 0 else 0.0

    def table(self) -> pd.DataFrame:
        """Row t is the start of year t, and so the end of the year before. What is paid is negative."""
        columns = {
            "investment": np.r_[-self._added("investment"), 0.0],
            "benefit": np.r_[0.0, self.benefit],
            "upkeep": np.r_[0.0, -self._yearly("upkeep")],
            "device_losses": np.r_[0.0, -self._yearly("losses")],
            "residual_value": np.r_[0 * self.lived, self.residual_value],
        }
        table = pd.DataFrame(columns).rename_axis("year") + 0.0  # no −0
        table["cash_flow"] = table.sum(axis=1, skipna=False)
        table["discount_factor"] = np.r_[1.0, self.discount]
        table["present_value"] = table.cash_flow * table.discount_factor
        if self._has_penalty:
            table["penalty_in_benefit"] = np.r_[0.0, self.penalty]
        return table
