"""The invariants of a preventive study, on nets that are too large for the tests."""

import sys

import pp_facts as pf
from tests.operation import test_invariants as invariants

from .common import table

NETS = ("case57_ieee", "case118_ieee", "case200_activ", "case500_goc")
CHECKS = {
    "stock power flows": invariants.test_stock_power_flows_give_the_objective,
    "applied plan": invariants.test_an_applied_plan_costs_what_it_promised,
    "free TCSC": lambda name: invariants.test_a_free_device_does_no_harm(name, pf.create_tcsc),
    "free SVC": lambda name: invariants.test_a_free_device_does_no_harm(name, pf.create_svc),
    "higher price": invariants.test_a_higher_price_leaves_no_more_excess,
    "order": invariants.test_repeating_and_reordering_the_outages_changes_nothing,
    "idle outage": invariants.test_an_outage_that_breaks_nothing_changes_nothing,
    "slack": invariants.test_the_label_slack_changes_nothing_where_weights_share_the_losses,
}


def verdict(check: str, name: str) -> str:
    try:
        CHECKS[check](name)
    except AssertionError:
        return "BROKEN"
    return "holds"


if __name__ == "__main__":
    rows = ((name, *(verdict(check, name) for check in CHECKS)) for name in sys.argv[1:] or NETS)
    table("Invariants", ["case", *CHECKS], rows)
