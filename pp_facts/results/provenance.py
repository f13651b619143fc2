"""Where a plan came from: the net, the request and the devices. It answers the questions that need solves."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.allocation.evaluator import candidate_sensitivities
from pp_facts.allocation.request import arguments_from
from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, listed
from pp_facts.investment.candidates import Catalogue
from pp_facts.investment.economics import Economics
from pp_facts.investment.sizing import Sizer
from pp_facts.kernels.records import CONTROL, QUADRATURE_VOLTAGE, Array
from pp_facts.results.evaluation import Evaluation
from pp_facts.studies.problem import Solution
from pp_facts.studies.study import Study, StudyOptions
from pp_facts.threads import thread_pool

_SETTING = ("objective", "scenarios", "contingencies", "flow_limit", "loading_margin", "shedding_price")


class Provenance:
    """`request` is `Request.to_dict()`. `set_devices` have their ranges, and their settings in the first state.

    A plan that was loaded builds its study again when first asked. `allocate` is how it repeats its search.
    """

    def __init__(
        self,
        net: pandapowerNet,
        request: dict[str, Any],
        set_devices: tuple[Device, ...],
        sign: int,
        money: bool,
        running_cost: float,
        allocate: Callable[..., Any],
    ) -> None:
        self.net, self.request, self.set_devices = net, request, set_devices
        self.sign, self.money, self.running_cost, self._allocate = sign, money, running_cost, allocate

    def remember(self, arguments: dict[str, Any], study: Study, after: Evaluation) -> None:
        """Keep what the search has at hand, a user's own code included."""
        self.__dict__.update(_arguments=(arguments, []), study=study, after=after)

    @cached_property
    def _arguments(self) -> tuple[dict[str, Any], list[str]]:
        return arguments_from(self.request)

    @property
    def economics(self) -> Economics:
        """For the financing. Free devices are discounted as by default."""
        return self._arguments[0]["economics"] or Economics()

    @cached_property
    def study(self) -> Study:
        arguments, lost = self._arguments
        if "objective" in lost:
            raise InputError(
                "This plan's objective was your own code, which a file cannot hold. Call plan.repeat(objective=...)."
            )
        return Study(
            self.net, StudyOptions.checked(*(arguments[name] for name in _SETTING)), thread_pool(None), self.economics
        )

    @cached_property
    def before(self) -> Evaluation:
        return Evaluation(self.study, self.study.base)

    @cached_property
    def after(self) -> Evaluation:
        return self._evaluation(self.study, self.set_devices)

    def _solve(self, study: Study, devices: tuple[Device, ...]) -> Solution:
        controls: Array = np.concatenate([np.zeros(0, CONTROL), *map(study.grid.controls_of, devices)], dtype=CONTROL)
        controls["u"] = 0.0
        controls["u"][controls["model"] == QUADRATURE_VOLTAGE, 1] = np.nan
        return study.problem.solve(controls, study.base, threads=thread_pool(None)) if devices else study.base

    def _evaluation(self, study: Study, devices: tuple[Device, ...]) -> Evaluation:
        return Evaluation(study, self._solve(study, devices), devices, self._running(study, devices))

    def _running(self, study: Study, devices: tuple[Device, ...]) -> float:
        """The plants' part of the cost: their fuel, and their output where losses count."""
        prices, total = self._arguments[0]["economics"], 0.0
        for device in (device for device in devices if device.kind.pandapower_table == "sgen"):
            per_mwh = prices.running_cost(device.kind.name) if prices and self.money else 0.0
            total += (
                device.row["p_mw"]
                * device.row["scaling"]
                * (per_mwh + study.problem.form.loss_price / study.grid.sn_mva)
            )
        return total

    def contributions(self, investments: pd.Series) -> pd.DataFrame:
        whole, rows = self.after.figures["objective"], []
        for position, investment in enumerate(investments):
            rest = self._evaluation(self.study, self.set_devices[:position] + self.set_devices[position + 1 :])
            gain = self.sign * (rest.figures["objective"] - whole)
            rows.append((gain, gain - self.money * self.economics.hourly(investment), math.isnan(gain)))
        return pd.DataFrame(rows, investments.index, ["gain", "net_gain", "needed"])

    def gain_everywhere(self) -> float:
        study = self.study
        catalogue = Catalogue(study.grid, self._arguments[0]["devices"], not study.objective.worst_case)
        sizer = Sizer(study, catalogue, None)
        # One device a place, the likeliest; no plants, which are generation and not control.
        ranked = np.argsort(-candidate_sensitivities(sizer, (), ()).gain, kind="stable")
        order = [c for c in ranked if catalogue.templates[catalogue.group[c]].kind.pandapower_table is None]
        chosen = {catalogue.place[candidate]: int(candidate) for candidate in reversed(order)}
        devices = tuple(catalogue.device(candidate) for candidate in sorted(chosen.values()))
        return self.sign * (self.before.figures["objective"] - self._evaluation(study, devices).figures["objective"])

    def on_all_hours(self) -> Evaluation:
        setting = self.study.setting
        if setting.scenarios.full is None:
            raise InputError(
                "The plan's scenarios were not reduced, so it has been scored on all of them. See Scenarios.reduce."
            )
        return self._evaluation(
            Study(self.study.grid, replace(setting, scenarios=setting.scenarios.full), thread_pool(None)),
            self.set_devices,
        )

    def repeat(self, changes: dict[str, Any]) -> Any:
        arguments, lost = self._arguments
        if absent := [name for name in lost if name not in changes]:
            raise InputError(
                f"The plan's {listed(absent)} was your own code, which a file cannot hold. Pass it to repeat."
            )
        return self._allocate(self.net, **(arguments | changes))
