"""What regulators ask of a year, and where a plan's benefit comes from."""

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.kernels.records import Array
from pp_facts.operation.readout.figures import emission_rates

_UNITS = {
    "production cost": "money",
    "losses": "MWh",
    "curtailed energy": "MWh",
    "unserved energy": "MWh",
    "redispatch": "MWh",
    "congestion": "h",
    "CO₂": "t",
}
HIGHER_LOSSES = "higher losses at negative prices"
# In a name that `Scenarios` has given.
_MONTH_AND_HOUR = r"\d{4}-(\d\d)-\d\d(?: (\d\d):)?"


def _yearly_hours(evaluation: Evaluation) -> Array:
    """By state, as a mean over the years studied; NaN where it is infeasible."""
    table = evaluation._states.table
    return np.where(evaluation._solution.feasible, table.hours / len(np.unique(table.year)), np.nan)


def indicator_table(before: Evaluation, after: Evaluation) -> pd.DataFrame:
    table = pd.DataFrame({"without": _indicators(before), "with": _indicators(after)})
    return table.assign(change=table["with"] - table.without, unit=table.index.map(_UNITS)).rename_axis("a year")


def _indicators(evaluation: Evaluation) -> dict[str, float]:
    states = evaluation._states
    figures = evaluation._solution.figures
    sn_mva = states.grid.sn_mva
    hourly = {}
    if states.objective.money and not states.objective.is_scheduled:
        hourly["production cost"] = (
            evaluation._solution.cost - figures.remedies - figures.violations + evaluation._running_cost
        )
    hourly |= {
        "losses": figures.losses * sn_mva,
        "curtailed energy": figures.curtailed * sn_mva,
        "unserved energy": (figures.shed + figures.cut_off) * sn_mva,
        "redispatch": (figures.rescheduled + figures.redispatched) * sn_mva,
        "congestion": evaluation._solution.congestion.is_congested,
    }
    if not np.isnan(emission_rates(states.grid.net, states.problem.injections)).all():
        hourly["CO₂"] = figures.emissions * sn_mva
    hours = _yearly_hours(evaluation)
    return {name: float(hours @ values) for name, values in hourly.items()}


def split_by_source(before: Evaluation, after: Evaluation) -> pd.Series:
    """Money a year. Energy that is no longer lost or curtailed counts at the loads' mean nodal price of its hour."""
    states = before._states
    old = before._solution.figures
    new = after._solution.figures
    saved = before._solution.cost - after._solution.cost
    parts = {}
    if states.objective.is_scheduled:
        parts["curtailment"] = old.curtailment - new.curtailment
    else:
        price = (old.price + new.price) / 2 * states.grid.sn_mva
        parts["losses"] = price * (old.losses - new.losses)
        if states.has_negative_prices:
            burnt = states.gain_from_higher_losses(after._solution)
            parts["losses"] = np.where(burnt > 0, np.minimum(parts["losses"], 0.0), parts["losses"])
            parts[HIGHER_LOSSES] = burnt
        parts["curtailment"] = price * (old.curtailed - new.curtailed)
        parts["redispatch"] = (old.remedies - old.shedding) - (new.remedies - new.shedding)
    parts["unserved energy"] = old.shedding - new.shedding
    parts["violations"] = old.violations - new.violations
    rest = "redispatch" if states.objective.is_scheduled else "cheaper dispatch"
    parts = {rest: saved - sum(parts.values()) - after._running_cost, **parts}
    hours = _yearly_hours(before)
    return pd.Series({name: hours @ values for name, values in parts.items()}, name="benefit").rename_axis("source")


def split_by_time(benefit: pd.Series, scenarios: pd.Series) -> list[pd.Series]:
    """By month and by hour of the day, from the names of the states' scenarios."""
    times = scenarios.astype(str).str.extract(_MONTH_AND_HOUR).set_axis(["month", "hour"], axis=1)
    return [
        benefit.groupby(values.astype(int)).agg(lambda own: own.sum(skipna=False))
        if values.notna().all()
        else pd.Series(dtype=float, name="benefit")
        for _, values in times.items()
    ]
