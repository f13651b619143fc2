"""The only module that calls pandapower's private functions."""

import copy
import inspect
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from scipy import sparse

from pp_facts.errors import InputError, warn_user
from pp_facts.kernels.jit import keep_on_disk
from pp_facts.kernels.records import Array

# The first is refused below, and what lies past the second is tried at import.
OLDEST = (3, 3)
NEWEST_TESTED = (3, 5)
_VERSION = tuple(int(part) for part in re.findall(r"\d+", pp.__version__)[:2])
_TESTED = "pandapower>={}.{},<{}.{}".format(*OLDEST, NEWEST_TESTED[0], NEWEST_TESTED[1] + 1)


def _broken(cause: object) -> ImportError:
    return ImportError(
        f"pp_facts builds on private functions of pandapower, and does not work with its version {pp.__version__}: "
        f'{cause}. Upgrade pp_facts, or run: pip install "{_TESTED}"'
    )


if _VERSION < OLDEST:
    raise _broken("it is too old")
try:
    from pandapower.auxiliary import _add_auxiliary_elements, _clean_up, _init_runopp_options, _init_runpp_options
    from pandapower.build_branch import _calc_branch_values_from_trafo_df, _trafo_df_from_trafo3w
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.powerflow import _ppci_to_net, _run_pf_algorithm
    from pandapower.pypower import idx_brch, idx_bus, idx_gen
    from pandapower.pypower.add_userfcn import add_userfcn
    from pandapower.pypower.opf import opf
    from pandapower.pypower.ppoption import ppoption
    from pandapower.results import init_results, verify_results
except ImportError as missing:
    raise _broken(missing) from missing

# pandapower's own compiled helpers share the cache folder, and every conversion of a net reads them.
for _helper in ("get_values", "set_elements_oos", "set_isolated_buses_oos"):
    keep_on_disk(getattr(pp.auxiliary, _helper, None))

NAMED_OPTIONS = {
    name: parameter.default
    for name, parameter in inspect.signature(pp.runpp).parameters.items()
    if parameter.default is not inspect.Parameter.empty
}


@dataclass
class Case:
    """A net in pandapower's internal form. Nodes and branches are the energised ones only."""

    net: pandapowerNet
    ppci: dict[str, Any]

    def nodes(self, buses: Any) -> Array:
        """The node of each bus, or −1."""
        nodes = self.net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.int64)]
        return np.where(nodes < len(self.ppci["bus"]), nodes, -1)

    def inner_nodes(self, table: str) -> Array:
        """The internal node of each row of xward or ssc, or −1."""
        return self.nodes(self.net._pd2ppc_lookups["aux"][table]) if len(self.net[table]) else np.zeros(0, int)

    def branches(self, table: str) -> Array:
        """The branch of each row, or −1. A three-winding transformer has three: all hv, all mv, all lv."""
        first, last = self.net._pd2ppc_lookups["branch"].get(table, (0, 0))
        live = self.ppci["internal"]["branch_is"]
        return np.where(live, np.cumsum(live) - 1, -1)[first:last]

    def all_branch_rows(self) -> dict[str, Array]:
        """By table, in the order of `branches`: the rows of the branch matrix, energised or not."""
        rows = self.net["_ppc"]["branch"]
        return {table: rows[first:last] for table, (first, last) in self.net._pd2ppc_lookups["branch"].items()}

    def branch(self, table: str, index: int) -> int:
        return int(self.branches(table)[self.net[table].index.get_loc(index)])

    def transformer_rows(
        self, table: str, rows: Array, samples: pd.DataFrame, characteristics: pd.DataFrame | None
    ) -> Array:
        """The branch matrix of `samples`, which are altered copies of these `rows` of net.trafo or net.trafo3w.

        Its order is that of `branches`, and it names no buses.
        """
        net = pandapowerNet({**self.net, table: samples})
        if characteristics is not None:
            net["trafo_characteristic_table"] = characteristics
        windings = samples
        if table == "trafo3w":
            lookups = self.net._pd2ppc_lookups
            net["_pd2ppc_lookups"] = {**lookups, "aux": {table: lookups["aux"][table][rows]}}
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the conversion of the net has said all that there is to say
            if table == "trafo3w":
                windings = _trafo_df_from_trafo3w(net)
            values = _calc_branch_values_from_trafo_df(net, self.net["_ppc"], windings)
        columns = ("BR_R", "BR_X", "BR_G", "BR_B", "BR_G_ASYM", "BR_B_ASYM", "TAP", "SHIFT")
        matrix = np.zeros((len(values[0]), idx_brch.branch_cols))
        for name, value in zip(columns, values, strict=True):
            matrix[:, getattr(idx_brch, name)] = np.real(value)
        return matrix

    def impedance_switches(self) -> Array:
        """Which switches are branches."""
        return np.asarray(self.net["_impedance_bb_switches"], dtype=bool)

    def start_from(self, other: "Case", vm: Array, va: Array) -> None:
        """Start at voltages of the nodes of `other`: the same net, perhaps with more in service.

        pandapower's `init_vm_pu` reaches neither internal nodes nor the open ends of branches.
        """
        pairs = [(self.nodes(self.net.bus.index), other.nodes(self.net.bus.index))]
        pairs.append((self.inner_nodes("ssc"), other.inner_nodes("ssc")))
        for table in ("line", "trafo", "trafo3w", "impedance", "xward"):
            theirs = other.branches(table)
            mine = self.branches(table)[: len(theirs)]  # any further ones stand in for frozen devices
            both = (mine >= 0) & (theirs >= 0)
            ends = [idx_brch.F_BUS, idx_brch.T_BUS]
            pairs.append((self.ppci["branch"][mine[both]][:, ends], other.ppci["branch"][theirs[both]][:, ends]))
        mine, theirs = (np.concatenate(nodes, axis=None).real.astype(int) for nodes in zip(*pairs, strict=True))
        known = (mine >= 0) & (theirs >= 0) & np.isfinite(vm[theirs])
        bus = self.ppci["bus"]
        grids = self.nodes(self.net.ext_grid.bus[self.net.ext_grid.in_service.astype(bool)])
        bus[mine[known], idx_bus.VM] = vm[theirs[known]]
        if self.net["_options"]["calculate_voltage_angles"]:
            known &= ~np.isin(mine, grids)  # their angles are data, not a start
        bus[mine[known], idx_bus.VA] = np.degrees(va[theirs[known]])

    def start_at(self, vm: Array, va: Array) -> None:
        """Start at these voltages of the nodes, in place of pandapower's DC power flow."""
        bus = self.ppci["bus"]
        bus[:, idx_bus.VM] = np.where(bus[:, idx_bus.BUS_TYPE] == idx_bus.PQ, vm, bus[:, idx_bus.VM])
        bus[:, idx_bus.VA] = np.where(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF, bus[:, idx_bus.VA], np.degrees(va))
        self.net["_options"]["init_va_degree"] = "flat"

    def fresh(self) -> dict[str, Any]:
        """A copy of the arrays, to edit and solve."""
        ppci = {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in self.ppci.items()}
        ppci["internal"] = copy.copy(self.ppci["internal"])
        return ppci

    def solve(self, ppci: dict[str, Any], near: dict[str, Any] | None = None) -> dict[str, Any]:
        """Solve as the options say, or from the voltages of the solution `near`."""
        options = self.net["_options"]
        if near is not None:
            voltage = [idx_bus.VM, idx_bus.VA]
            ppci["bus"][:, voltage] = near["bus"][:, voltage]
            options = {**options, "init_va_degree": "results"}
        return _run_pf_algorithm(ppci, options, VERBOSE=0)

    def write_results(self, ppci: dict[str, Any]) -> None:
        """Fill the result tables and close the case. Raises LoadflowNotConverged for a failed solve."""
        _ppci_to_net(ppci, self.net)

    def close(self) -> None:
        """Take pandapower's temporary elements out of the net again."""
        _clean_up(self.net, res=False)


def open_case(net: pandapowerNet, **options: Any) -> Case:
    """Do what `pp.runpp(net, **options)` does before it solves."""
    named = {**NAMED_OPTIONS, **options}
    del named["run_control"]
    _init_runpp_options(net, passed_parameters=options, **named)
    net["converged"] = net["OPF_converged"] = False
    _add_auxiliary_elements(net)
    try:
        (verify_results if net["_options"]["init_results"] else init_results)(net)
        tables = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
        net._pd2ppc_lookups = {table: np.array([], dtype=np.int64) for table in tables}
        net["_ppc"], ppci = _pd2ppc(net)
    except BaseException:
        _clean_up(net, res=False)
        raise
    return Case(net, ppci)


def convert(net: pandapowerNet) -> Case:
    """The internal form of a private copy of a net."""
    try:
        plain = {"enforce_q_lims": False, "enforce_p_lims": False, "distributed_slack": False}
        with np.errstate(all="ignore"):  # the rows behind a NaN are named afterwards
            case = open_case(net, init="flat", lightsim2grid=False, numba=False, **plain)
    except (UserWarning, FloatingPointError) as fault:  # how pandapower reports bad data
        raise InputError(f"pandapower cannot use this net: {fault}") from fault
    case.close()
    return case


def run_opf(net: pandapowerNet, ties: sparse.csr_matrix, bounds: Array) -> tuple[float, Array, Array, Array] | None:
    """The steps of `pp.runopp`, with the constraints ties · (P, Q of each sgen in turn) = bounds, per unit.

    Returns the cost, those powers in MW and Mvar, and the buses' magnitudes and angles; or None.
    """
    _init_runopp_options(net, True, True, 2, 1e-10, "flat", False, "hv")
    _, ppci = _pd2ppc(net)
    gens = net._pd2ppc_lookups["sgen_controllable"][net.sgen.index]
    n_gens = len(ppci["gen"])
    columns = np.column_stack([gens, n_gens + gens]).ravel()
    if ties.shape[0]:
        matrix = ties @ sparse.csr_matrix(
            (np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), 2 * n_gens)
        )
        ppci = add_userfcn(
            ppci,
            "formulation",
            lambda om, _: om.add_constraints("ties", matrix, bounds, bounds, ["Pg", "Qg"]) or om,
            args=net,
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = opf(ppci, ppoption(VERBOSE=False, OPF_FLOW_LIM=2, PF_DC=False, INIT="flat"))
    if not result["success"]:
        return None
    bus = result["bus"][net._pd2ppc_lookups["bus"][net.bus.index]]
    power = result["gen"][gens][:, [idx_gen.PG, idx_gen.QG]]
    return float(result["f"]), power.ravel(), bus[:, idx_bus.VM], np.radians(bus[:, idx_bus.VA])


def _try_out() -> None:
    """Raises unless a power flow through the private functions gives what `runpp` does."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110.0, 110.0, 20.0], index=[7, 3, 5])
    pp.create_ext_grid(net, 7)
    pp.create_line_from_parameters(net, 7, 3, 10.0, 0.1, 0.4, 9.0, 0.5)
    pp.create_transformer_from_parameters(net, 3, 5, 40.0, 110.0, 20.0, 0.3, 12.0, 20.0, 0.1)
    pp.create_load(net, 5, 20.0, 5.0)
    case = open_case(copy.deepcopy(net), numba=False)
    case.transformer_rows("trafo", np.zeros(1, int), net.trafo, None)
    solved = case.solve(case.fresh())
    vm = solved["bus"][case.nodes(net.bus.index), idx_bus.VM].real
    case.write_results(solved)
    pp.runpp(net, numba=False)
    if not np.allclose([vm, case.net.res_bus.vm_pu], net.res_bus.vm_pu):
        raise ValueError("a power flow through them differs from runpp")


if _VERSION > NEWEST_TESTED:
    try:
        _try_out()
    except Exception as fault:  # a private function that has changed can raise anything
        raise _broken(f"{type(fault).__name__}: {fault}") from fault
    warn_user(
        f"pp_facts has not been tested with pandapower {pp.__version__}, whose private functions it uses. A small "
        f'power flow through them is right. Mind each result\'s verification, or run: pip install "{_TESTED}"'
    )
