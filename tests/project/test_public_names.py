"""A program written against a release keeps working."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

import pp_facts as pf
from pp_facts.studies.objectives.base import Objective, each_scenario, priced_by_power
from pp_facts.studies.problem import Formulation
from tests.public_names import interface

RELEASES = sorted((Path(__file__).parents[1] / "data" / "releases").glob("*.json"))


def is_kept(old, new):
    """A default that is a dataclass may have gained fields."""
    if new is None or old[1] != new[1]:
        return False
    return old[2] == new[2] or str(new[2]).startswith(str(old[2]).removesuffix(")") + ", ")


def breaks(old, new):
    """The parameters with which a call that worked would fail, or mean something else.

    One that has been renamed must be a keyword still. Its successor then has its place.
    """
    by_name = {parameter[0]: parameter for parameter in new}
    known = {parameter[0] for parameter in old}
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    in_place = list(zip(positional, new, strict=False))
    renamed = {before[0]: now for before, now in in_place if now[0] not in known and before[0] in by_name}
    by_name |= {name: now for name, now in renamed.items() if by_name[name][1] == "KEYWORD_ONLY"}

    changed = [parameter[0] for parameter in old if not is_kept(parameter, by_name.get(parameter[0]))]
    moved = [before[0] for before, now in in_place if by_name.get(before[0]) != now]
    added = [parameter for parameter in new if parameter[0] not in known and parameter not in renamed.values()]
    required = [name for name, kind, default in added if default is None and "VAR" not in kind]
    return changed + moved + required


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_keep_their_parameters_and_defaults(release):
    released, now = json.loads(release.read_text()), interface()
    assert not set(released) - set(now)
    assert not {name: found for name, old in released.items() if old and (found := breaks(old, now[name]))}


@pytest.mark.parametrize(
    "changed",
    [
        [["a", "POSITIONAL_OR_KEYWORD", "2"]],
        [["b", "POSITIONAL_OR_KEYWORD", "0"], ["a", "POSITIONAL_OR_KEYWORD", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]],
        [],
    ],
    ids=["default", "order", "required", "removed"],
)
def test_each_kind_of_break_is_found(changed):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], changed)


@dataclass(frozen=True)
class OfTheFirstRelease(Objective):
    name = "imports"
    unit = "MW"

    def formulate(self, grid, who):
        scenario, sample = each_scenario(who=who)
        priced = priced_by_power(who=who, price=(who.table == "ext_grid") * grid.sn_mva)
        formulation = Formulation(participants=priced, scenario=scenario, sample=sample)
        assert formulation.participants is priced and formulation.sample is sample
        return formulation


class OwnTransfer(pf.Transfer):
    def formulate(self, grid, who):
        self.sides(grid, who=who)
        return super().formulate(grid, who=who)


def test_keywords_that_were_renamed_still_work():
    net = pf.networks.jirapong30()
    result = pf.evaluate(net, OfTheFirstRelease())
    assert result.objective == pytest.approx(result.solved_net().res_ext_grid.p_mw.sum(), abs=1e-3)
    assert pf.evaluate(net, OwnTransfer([0], [20])).ttc_mw == pf.evaluate(net, pf.Transfer([0], [20])).ttc_mw
    with pytest.raises(TypeError, match="multiple values"):
        each_scenario(injections=1, who=2)
