"""Where a plan came from: the net, the request and the devices. It answers the questions that need solves."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.errors import InputError, listed
from pp_facts.investment.catalogue import Catalogue
from pp_facts.investment.cost_model import plants_cost
from pp_facts.investment.economics import DeviceCosts, Economics
from pp_facts.investment.investment import solve_with
from pp_facts.investment.sensitivities import candidate_sensitivities
from pp_facts.investment.sizing import Sizer
from pp_facts.planning.request import Request, arguments_from, discounted_study
from pp_facts.results.evaluation import Evaluation
from pp_facts.results.existing import EquipmentGains, equipment_gains, equipment_mends
from pp_facts.results.shortfall import Shortfall, shortfall_of
from pp_facts.results.what_if import Sample, first_paying_year
from pp_facts.studies.objectives.base import Objective
from pp_facts.studies.options import StudyOptions
from pp_facts.studies.study import Study
from pp_facts.studies.workers import Workers
from pp_facts.threads import until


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
        self.net = net
        self.request = request
        self.set_devices = set_devices
        self.sign = sign
        self.money = money
        self.running_cost = running_cost
        self._allocate = allocate
        # A plan brings these from its search or its file, unless that is of format 1.
        self.equipment: EquipmentGains | None = None
        self.caveats: list[str] = []
        self.shortfall: Shortfall | None = None

    def remember(self, arguments: dict[str, Any], study: Study, after: Evaluation) -> None:
        """Keep what the search has at hand, a user's own code included."""
        self.__dict__.update(_arguments=(arguments, []), study=study, after=after)

    @cached_property
    def _arguments(self) -> tuple[dict[str, Any], list[str]]:
        return arguments_from(self.request)

    @property
    def prices(self) -> Economics | None:
        """None if the devices are free."""
        return self._arguments[0]["economics"]

    @property
    def economics(self) -> Economics:
        """For the financing. Free devices are discounted as by default."""
        return self.prices or Economics()

    @property
    def search(self) -> Request:
        """What was asked, for the default method."""
        arguments, _ = self._arguments
        return Request.checked(self.study.options, arguments["devices"], arguments["max_devices"], self.prices)

    @property
    def objective(self) -> Objective | None:
        """None once a file has lost one that was a user's own code."""
        return self._arguments[0]["objective"]

    @cached_property
    def study(self) -> Study:
        arguments, _ = self._arguments
        if self.objective is None:
            raise InputError(
                "This plan's objective was your own code, which a file cannot hold. Call plan.repeat(objective=...)."
            )
        with closing(Workers(None)) as workers, until():
            return discounted_study(self.net, StudyOptions.among(arguments), arguments["economics"], workers)

    @property
    def has_business_case(self) -> bool:
        return self.money and self.objective is not None

    @cached_property
    def before(self) -> Evaluation:
        return Evaluation(self.study, self.study.base)

    @cached_property
    def after(self) -> Evaluation:
        return self._evaluation(self.study, self.set_devices)

    def equipment_gains(self, costs: DeviceCosts) -> EquipmentGains:
        if self.equipment is None:
            self.equipment = equipment_gains(self.after, costs)
        return self.equipment

    def most_shortfall(self, costs: DeviceCosts) -> float:
        if self.shortfall is None and "economics" in self._arguments[1]:
            self.shortfall = Shortfall(math.nan, "its prices were your own code, which a file cannot hold")
        if self.shortfall is None:
            with until():
                self.shortfall = shortfall_of(self.after, costs, self.search)
        assert self.shortfall is not None  # no work is too much here
        return self.shortfall.at_most

    def _evaluation(self, study: Study, devices: tuple[Device, ...]) -> Evaluation:
        running_cost = plants_cost(study, self.prices, devices)
        return Evaluation(study, solve_with(study, devices, study.problem.workers.threads), devices, running_cost)

    def contributions(self, costs: list[DeviceCosts]) -> pd.DataFrame:
        """A row a device."""
        study = self.study
        has_years = self.money and study.table.year.any()
        sample = None
        if study.is_long and self.money and not has_years and study.base.feasible.all():
            sample = Sample(self.before, self.after)
            study = sample.study()
        with_all = self.after if sample is None else self._evaluation(study, self.set_devices)
        rows = []
        for position, own in enumerate(costs):
            others = self.set_devices[:position] + self.set_devices[position + 1 :]
            without = self._evaluation(study, others)
            fuel = with_all._extra_cost - without._extra_cost
            if sample is None:
                gain = self.sign * (without.figures["objective"] - with_all.figures["objective"])
            else:
                gain = sample.benefit(study, without._solution, with_all._solution) - fuel
            charge = own.hourly if self.money else 0.0
            needed = math.isnan(gain) and not equipment_mends(study, without._solution, others)
            rows.append({"gain": gain, "net_gain": gain - charge, "needed": needed})
            if has_years:
                saved = np.where(without._solution.feasible, without._solution.cost - with_all._solution.cost, np.inf)
                rows[-1]["pays_from_year"] = first_paying_year(study, saved, charge + fuel)
        return pd.DataFrame(rows, columns=None if rows else ["gain", "net_gain", "needed"])

    def gain_everywhere(self) -> float:
        study = self.study
        catalogue = Catalogue(study, self._arguments[0]["devices"])
        gain, _ = candidate_sensitivities(Sizer(study, catalogue, None), study.base)
        # One device a place, the likeliest; no plants, which are generation and not control.
        by_place: dict[int, int] = {}
        for candidate in np.argsort(-gain, kind="stable").tolist():
            if not catalogue.template_of(candidate).kind.is_plant:
                by_place.setdefault(catalogue.place[candidate], candidate)
        devices = tuple(map(catalogue.device, sorted(by_place.values())))
        return self.sign * (self.before.figures["objective"] - self._evaluation(study, devices).figures["objective"])

    @cached_property
    def on_all_hours(self) -> tuple[Evaluation, Evaluation]:
        """Without the plan and with it."""
        options = self.study.options
        if options.scenarios.full is None:
            raise InputError(
                "The plan's scenarios were not reduced, so it has been scored on all of them. See Scenarios.reduce."
            )
        study = Study(self.study.grid, replace(options, scenarios=options.scenarios.full), self.study.problem.workers)
        return Evaluation(study, study.base), self._evaluation(study, self.set_devices)

    def repeat(self, changes: dict[str, Any]) -> Any:
        arguments, lost = self._arguments
        if absent := [name for name in lost if name not in changes]:
            raise InputError(
                f"The plan's {listed(absent)} was your own code, which a file cannot hold. Pass it to repeat."
            )
        return self._allocate(self.net, **(arguments | changes))
