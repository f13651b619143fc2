"""A plan's cash flows, year by year. Its NPV, payback and benefit over cost are read off them, and nowhere else."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_facts.investment.economics import DeviceCosts, Economics, years_of_life
from pp_facts.kernels.records import Array
from pp_facts.results.business_case import Returns

# A penalty below this share of the benefit is what the solver has left undone.
_TRACE = 1e-3


@dataclass(frozen=True)
class CashFlows:
    """The `costs` of all devices. The arrays have the years from the first on, each at its end.

    `lived` is the share of each that counts. Of the `benefit`, the `penalty` is that on broken limits.
    """

    costs: DeviceCosts
    benefit: Array
    penalty: Array
    lived: Array
    discount: Array
    years_studied: int

    @classmethod
    def of(cls, benefit: Array, penalty: Array, costs: DeviceCosts, economics: Economics) -> "CashFlows":
        """From the figures of each year that was studied."""
        standing_for, lived, discount = years_of_life(economics, len(benefit))
        return cls(costs, benefit[standing_for] * lived, penalty[standing_for] * lived, lived, discount, len(benefit))

    @property
    def _running_costs(self) -> Array:
        return (self.costs.upkeep + self.costs.losses) * self.lived

    @property
    def residual_value(self) -> float:
        """In the last year: the part of the investment that these years do not bear."""
        today = self.costs.investment + self._running_costs @ self.discount - self.costs.present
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
        """Within a year, money comes in evenly."""
        investment = self.costs.investment
        earnings = self.benefit - self._running_costs
        earned = np.cumsum(earnings)
        if investment > 0 and (earned >= investment).any():
            year = int((earned >= investment).argmax())
            return float(year + self.lived[year] * (1 - (earned[year] - investment) / earnings[year]))
        if np.isnan(earned[-1]):
            return math.nan
        return math.inf if investment > 0 else 0.0

    def table(self) -> pd.DataFrame:
        """From year 0, in which the plan is bought. What is paid is negative."""
        columns = {
            "investment": np.r_[-self.costs.investment, 0 * self.lived],
            "benefit": np.r_[0.0, self.benefit],
            "upkeep": np.r_[0.0, -self.costs.upkeep * self.lived],
            "device_losses": np.r_[0.0, -self.costs.losses * self.lived],
            "residual_value": np.r_[0 * self.lived, self.residual_value],
        }
        table = pd.DataFrame(columns).rename_axis("year") + 0.0  # no −0
        table["cash_flow"] = table.sum(axis=1, skipna=False)
        table["discount_factor"] = np.r_[1.0, self.discount]
        table["present_value"] = table.cash_flow * table.discount_factor
        if self._has_penalty:
            table["penalty_in_benefit"] = np.r_[0.0, self.penalty]
        return table
