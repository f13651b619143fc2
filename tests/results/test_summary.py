"""The few lines that a plan shows of itself. The other tests of outputs share the plans made here."""

from functools import cache

import pytest

import pp_facts as pf
from pp_facts.results.figures import shown
from pp_facts.results.summary import device_rows

MARKUP = "<b>$x_$"


def odd_net():
    """The congested 30-bus case, with names that read as markup and as a formula."""
    net = pf.networks.case30_ieee()
    net.name = "<i>grid"
    net.line.loc[1, "name"] = MARKUP
    net.bus.loc[2, "name"] = "$b_$"
    return net


@cache
def plan_of(case):
    net, objective, options = odd_net(), "cost", {"devices": pf.Candidates("tcsc", [1, 3]), "max_devices": 2}
    if case == "cost":
        options["scenarios"] = pf.Scenarios({"name": ["=1+1", "{=2}"], "load_scale": [1.0, 0.9]})
    elif case == "nothing":
        options["economics"] = pf.Economics(price_factor=1e5)
    elif case == "free":
        options["economics"] = None
    elif case == "mended":
        net.line.loc[0, "max_i_ka"] *= 0.7
    elif case == "infeasible":
        net.line.loc[[0, 1], "max_i_ka"] *= 0.5
    elif case == "custom":
        objective, options["max_evaluations"] = (lambda state: state.cost), 3
    elif case in ("transfer", "benefit_cost"):
        net = pf.networks.jirapong30()
        objective = pf.Transfer.between_zones(net, 1, 2, goal=case.replace("transfer", "ttc"))
        options = {"devices": pf.Candidates("svc", [7, 18]), "flow_limit": "apparent"}
    elif case == "loadability":
        net, objective = pf.networks.balamurugan14(), case
    else:
        objective = case
    return pf.allocate(net, objective, **options)


def test_text_names_the_device_its_price_and_the_check():
    plan = plan_of("cost")
    for part in (f"line {MARKUP}", f"{plan.investment:,.0f}", f"gain {plan.gain:,.2f}", "verified by"):
        assert part in repr(plan)


def test_names_are_neither_markup_nor_formulas_in_a_notebook():
    html = plan_of("cost")._repr_html_()
    assert "<b>" not in html
    assert "line &lt;b&gt;<span>$</span>x_<span>$</span>" in html


def test_ranges_are_in_words_with_units():
    plan = plan_of("cost")
    assert device_rows(plan).range[0].startswith("compensation ")
    assert device_rows(plan).range[0].endswith(f"{100 * plan.devices.max_compensation[0]:.3g} %")


def test_an_infeasible_plan_is_no_recommendation():
    assert repr(plan_of("infeasible")).startswith("No feasible plan")
    assert "Build" not in plan_of("infeasible")._repr_html_()


@pytest.mark.parametrize(
    ("years", "text"), [(0.25, "3.0 months"), (12.34, "12.3 years"), (float("inf"), "not within the devices' life")]
)
def test_payback(years, text):
    assert shown("payback_years", years) == text
