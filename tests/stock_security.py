"""What follows an outage by the rules of docs/preventive.md, from stock power flows alone."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

_RANGES = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def _holders(net):
    """A row for each gen, ext_grid and end of a dcline. The last takes no share."""
    parts = []
    for table in ("ext_grid", "gen"):
        rows = net[table][net[table].in_service]
        own = rows[["bus", *_RANGES]].assign(p_mw=net[f"res_{table}"].p_mw, slack=rows.get("slack", True))
        parts.append(own.assign(et=table, element=rows.index))
    for index, link in net.dcline.iterrows():
        for end in ("from", "to"):
            p_mw = -net.res_dcline.at[index, f"p_{end}_mw"]
            row = [link[f"{end}_bus"], p_mw, p_mw, link[f"min_q_{end}_mvar"], link[f"max_q_{end}_mvar"], p_mw]
            parts.append(pd.DataFrame([[*row, False, "dcline", index]], columns=parts[0].columns))
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _shared(machines, p_mw, amount):
    """By capacity, within their ranges; and what finds no room."""
    limit = (machines.max_p_mw if amount > 0 else machines.min_p_mw).to_numpy(float)
    capacity = machines.max_p_mw.to_numpy(float) * (machines.et != "dcline").to_numpy()
    total = p_mw.sum() + amount
    for _ in range(len(machines)):
        weight = capacity * ((limit - p_mw) * amount > 0)
        if not weight.any():
            break
        moved = p_mw + (total - p_mw.sum()) * weight / weight.sum()
        p_mw = np.where(weight > 0, (np.minimum if amount > 0 else np.maximum)(moved, limit), p_mw)
    return p_mw, total - p_mw.sum()


class _Area:
    """A synchronous area after the outage. Each bus with machines has one gen, or an sgen once it lets go."""

    def __init__(self, machines, lost_mw):
        self.machines = machines
        self.first, self.more = _shared(machines, machines.p_mw.to_numpy(float), lost_mw)
        widest = (machines.max_p_mw - machines.min_p_mw).to_numpy().argmax()
        self.slack = machines.slack.to_numpy().argmax() if machines.slack.any() else widest
        self.slack_bus = self.reference = machines.bus.iloc[self.slack]
        self.q_range = machines.groupby("bus")[["min_q_mvar", "max_q_mvar"]].sum()
        self.buses = self.q_range.index
        self.released = pd.Series(np.nan, self.buses)

    def write(self, net):
        p_mw = self.first.copy()
        wanted = p_mw[self.slack] + self.more
        p_mw[self.slack] = np.clip(wanted, *self.machines[["min_p_mw", "max_p_mw"]].iloc[self.slack])
        p_mw, self.short = _shared(self.machines, p_mw, wanted - p_mw[self.slack])
        p_mw[self.slack] += self.short
        self.p_mw = pd.Series(p_mw).groupby(self.machines.bus.to_numpy()).sum()
        holds = self.released.isna()
        net.gen.loc[self.buses, ["min_q_mvar", "max_q_mvar"]] = self.q_range
        net.gen.loc[self.buses, "p_mw"] = self.p_mw
        net.gen.loc[self.buses, "in_service"] = holds
        net.gen.loc[self.buses, "slack"] = self.buses == self.reference
        net.ward.loc[self.buses, "ps_mw"] = -self.p_mw * ~holds
        net.ward.loc[self.buses, "qs_mvar"] = -self.released.fillna(0.0)

    def is_settled(self, net):
        """If not, the next power flow comes nearer."""
        missing = net.res_gen.p_mw[self.reference] - self.p_mw[self.reference]
        self.more += missing
        low, high = self.q_range.min_q_mvar, self.q_range.max_q_mvar
        at_limit = self.slack_bus == self.reference and low[self.reference] < net.res_gen.q_mvar[self.reference]
        at_limit = at_limit and net.res_gen.q_mvar[self.reference] < high[self.reference]
        own = self.machines.iloc[self.slack]
        is_slack_alone = at_limit and own.min_p_mw < self.first[self.slack] + self.more - missing < own.max_p_mw
        is_slack_alone = is_slack_alone and own.min_p_mw < self.first[self.slack] + self.more < own.max_p_mw
        if abs(missing) > 1e-4 and not is_slack_alone:
            return False

        q = net.res_gen.q_mvar[self.buses][self.released.isna()]
        self.beyond = beyond = q - q.clip(low, high)
        keeper = self.slack_bus if self.slack_bus in q.index else beyond.abs().idxmin()
        letting_go = beyond.index[(beyond.abs() > 1e-6) & (beyond.index != keeper)]
        if not len(letting_go) and keeper == self.slack_bus and abs(beyond[keeper]) > 1e-5:
            room = (high - q if beyond[keeper] > 0 else q - low).drop(keeper).dropna()
            others = self.released.drop(keeper).dropna()
            room = pd.concat([room, (high - others if beyond[keeper] > 0 else others - low).dropna()])
            if (room > 1e-4).any():
                self.released[:] = np.nan
                letting_go, keeper = [keeper], room.idxmax()
        self.released[letting_go] = (q - beyond)[letting_go]
        self.reference = keeper
        return not len(letting_go)


class StockOutages:
    """Of a solved net that has its limits on apparent power, and each machine's ranges."""

    def __init__(self, solved):
        self.solved = solved
        self.holders = _holders(solved)
        self.graph = create_nxgraph(solved, include_dclines=False)
        self.islands = list(nx.connected_components(self.graph))
        self.net = net = copy.deepcopy(solved)
        for table in ("gen", "ext_grid", "dcline"):
            net[table] = net[table].iloc[:0]
        buses = np.unique(self.holders.bus)
        ranges = dict.fromkeys(_RANGES, 0.0)
        pp.create_gens(net, buses, 0.0, solved.res_bus.vm_pu[buses].to_numpy(), index=buses, **ranges)
        pp.create_wards(net, buses, 0.0, 0.0, 0.0, 0.0, index=buses)

    def _injected(self, holders, buses, lost=("", 0)):
        total = holders.p_mw[holders.bus.isin(buses)].sum()
        for table, sign in (("sgen", 1), ("load", -1)):
            is_there = self.solved[table].bus.isin(buses) & ~(
                (self.solved[table].index == lost[1]) & (table == lost[0])
            )
            total += sign * self.solved[f"res_{table}"].p_mw[is_there].sum()
        return total

    def _areas(self, lost):
        """Those that run on, and all their buses."""
        holders = self.holders[(self.holders.et != lost[0]) | (self.holders.element != lost[1])]
        edges = [edge for edge in self.graph.edges(keys=True) if edge[2] == lost]
        parts = sorted(nx.connected_components(nx.restricted_view(self.graph, [], edges)), key=len, reverse=True)
        running = []
        for part in parts:
            own = holders[holders.bus.isin(part)]
            demand = self.solved.res_load.p_mw[self.solved.load.bus.isin(part)].sum()
            if (own.max_p_mw > own.min_p_mw).any() and own.min_p_mw.sum() < demand:
                running.append(part)
        areas = []
        for part in running:
            island = next(island for island in self.islands if part <= island)
            is_main = part is next(other for other in running if other <= island)
            lost_mw = is_main * self._injected(self.holders, island) - self._injected(holders, part, lost)
            areas.append(_Area(holders[holders.bus.isin(part)], lost_mw))
        return areas, set().union(*running)

    def excesses(self, lost):
        """By limit, in MVA or 0.01 pu; None if there is no solution."""
        net = self.net
        areas, supplied = self._areas(lost)
        net.bus["in_service"] = net.bus.index.isin(supplied)
        for table in (*_ENDS, "load", "sgen", "shunt"):
            net[table]["in_service"] = self.solved[table].in_service & (
                (net[table].index != lost[1]) | (table != lost[0])
            )
        net.gen["in_service"] = False
        net.ward[["ps_mw", "qs_mvar"]] = 0.0
        start = {"init_vm_pu": self.solved.res_bus.vm_pu, "init_va_degree": self.solved.res_bus.va_degree}
        for _ in range(100):
            for area in areas:
                area.write(net)
            try:
                pp.runpp(net, numba=False, max_iteration=30, calculate_voltage_angles=True, **start)
            except pp.LoadflowNotConverged:
                return None
            if all([area.is_settled(net) for area in areas]):  # noqa: C419 - each must take its turn
                return self._broken(areas)
        return None

    def _broken(self, areas):
        net = self.net
        vm = net.res_bus.vm_pu
        found = {"low": 100 * (net.bus.min_vm_pu - vm), "high": 100 * (vm - net.bus.max_vm_pu)}
        for table, ends in _ENDS.items():
            result = net[f"res_{table}"]
            flow = np.maximum(*(np.hypot(result[f"p_{end}_mw"], result[f"q_{end}_mvar"]) for end in ends))
            if len(flow):
                found[table] = flow - self._rating(table) * net[table].max_loading_percent_nminus1 / 100
        for area in areas:
            found["max Q", area.slack_bus], found["min Q", area.slack_bus] = area.beyond, -area.beyond
        broken = {(np.ravel(kind)[0], at): over for kind, own in found.items() for at, over in own[own > 0].items()}
        for area in areas:
            is_main = 2 * len(area.machines) > len(self.holders) / len(self.islands)
            island = next(n for n, island in enumerate(self.islands) if area.slack_bus in island)
            broken["reserve", area.short > 0, island if is_main else ("cut off", area.slack_bus)] = abs(area.short)
        return broken

    def _rating(self, table):
        rows = self.net[table]
        if table == "line":
            return np.sqrt(3) * rows.max_i_ka * self.net.bus.vn_kv[rows.from_bus].to_numpy()
        return rows.sn_mva

    def worst(self, outages):
        """The sum of each limit's worst excess, and the outages without a solution."""
        worst, collapses = {}, set()
        for lost in outages:
            if (found := self.excesses(lost)) is None:
                collapses.add(lost)
            for limit, over in (found or {}).items():
                worst[limit] = max(worst.get(limit, 0.0), over)
        return worst, collapses
