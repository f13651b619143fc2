"""A net's shunts and shunt devices as PSS/E's records. A bus has one switched shunt at most."""

from collections import defaultdict
from typing import NamedTuple

from pandapower import pandapowerNet

from pp_facts.elements.tables import Device
from pp_facts.formats.psse.directory import Entry, entries, name_of
from pp_facts.grid.equipment.shunts import admittance_as_set
from pp_facts.grid.seams import Case
from pp_facts.networks.psse.links import held_voltages
from pp_facts.networks.psse.raw_file import BASE_MVA, RawFile, or_else

_LOCKED, _CONTINUOUS = 0, 2  # MODSW
_MOST_BLOCKS, _MOST_STEPS = 8, 9


class _Block(NamedTuple):
    """Of a switched shunt. Mvar are given to the grid, at 1 pu."""

    steps: float
    mvar_a_step: float
    present_mvar: float


class ShuntWriter:
    """Of a solved net whose devices have become stock elements. `case` is its internal form."""

    def __init__(self, file: RawFile, net: pandapowerNet, case: Case) -> None:
        self._file = file
        self._net = net
        # What each shunt that is not written yet gives at 1 pu, as G + jB in MVA.
        self._left = {index: admittance_as_set(case, index) * BASE_MVA for index in net.shunt.index}
        self._by_name = net.shunt.groupby("name").groups
        self._with_an_svc: set[int] = set()

    def take_those_of(self, line: Entry) -> list[complex]:
        """By end, per unit: the shunts that are named after it, and so belong in its own record."""
        shunts = self._net.shunt
        name = name_of(line.element[0], map(self._file.number, line.buses), line.id)
        own = [k for k in self._by_name.get(name, ()) if k in self._left and shunts.in_service[k] == line.in_service]
        return [sum(self._left.pop(k) for k in own if shunts.bus[k] == bus) / BASE_MVA for bus in line.buses]

    def write(self, devices: list[Device]) -> None:
        at_buses = [device for device in devices if not (device.kind.series or device.kind.is_plant)]
        self._devices([device for device in at_buses if device.row["in_service"]])
        self._shunts()
        wards = self._net.ward
        for ward in wards[(wards.pz_mw != 0) | (wards.qz_mvar != 0)].itertuples():
            self._fixed(ward.bus, "", ward.in_service, complex(ward.pz_mw, -ward.qz_mvar), str(ward.name))

    def _devices(self, devices: list[Device]) -> None:
        """A STATCOM's record has no output, only a voltage. Where another holds that, it is written as an SVC is."""
        net = self._net
        held = set(held_voltages(net))
        svcs: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
        for device in devices:
            name = f"{device.kind.name} {device.index}"
            present = sum(self._left.pop(index).imag for index in self._by_name.get(name, ()))
            bus = device.element
            low, high = device.row["min_q_mvar"], device.row["max_q_mvar"]
            vm = net.res_bus.vm_pu[bus]
            if vm > 0 and device.kind.name == "statcom" and bus not in held:
                held.add(bus)
                self._file.add("facts", name.upper(), self._file.number(bus), 0, 1, 0, 0, vm, max(-low, high), 0)
            elif vm > 0:
                svcs[bus].append((-max(high, 0.0), -min(low, 0.0), present))
        for bus, own in svcs.items():
            reactor, capacitor, present = map(sum, zip(*own, strict=True))
            self._switched(bus, _CONTINUOUS, [_Block(1, reactor, 0.0), _Block(1, capacitor, present)])
        self._with_an_svc = set(svcs)

    def _shunts(self) -> None:
        blocks: dict[int, list[_Block]] = defaultdict(list)
        for (_, index), (bus,), own_id, in_service in entries(self._net, "shunt"):
            if index not in self._left:
                continue
            block = self._as_block(index) if in_service and bus not in self._with_an_svc else None
            if block and len(blocks[bus]) < _MOST_BLOCKS:
                blocks[bus].append(block)
            else:
                self._fixed(bus, own_id, in_service, self._left[index])
        for bus, own in blocks.items():
            self._switched(bus, _LOCKED, own)

    def _as_block(self, index: int) -> _Block | None:
        """None unless it has equal steps, and no losses."""
        shunt = self._net.shunt.loc[index]
        is_switched = shunt.max_step > 1 or shunt.step != 1 or shunt.get("psse_record") == "switched shunt"
        is_plain = not shunt.p_mw and not or_else(shunt.get("step_dependency_table"), 0.0)
        if not (is_switched and is_plain and 1 <= shunt.max_step <= _MOST_STEPS):
            return None
        rated_share = or_else(self._net.bus.vn_kv[shunt.bus] / shunt.vn_kv, 1.0)
        return _Block(shunt.max_step, -shunt.q_mvar * rated_share**2, self._left[index].imag)

    def _fixed(self, bus: int, own_id: str, in_service: bool, mva: complex, comment: str = "") -> None:
        number = self._file.number(bus)
        own_id = self._file.free_id("fixshunt", [number], own_id)
        self._file.add("fixshunt", number, own_id, int(in_service), mva.real, mva.imag, comment=comment)

    def _switched(self, bus: int, mode: int, blocks: list[_Block]) -> None:
        """Its band is the present voltage."""
        vm = or_else(self._net.res_bus.vm_pu[bus], 1.0)
        reactors_first = sorted(blocks, key=lambda block: block.mvar_a_step > 0)
        steps = [value for block in reactors_first if block.mvar_a_step for value in block[:2]]
        present = sum(block.present_mvar for block in blocks)
        self._file.add("swshunt", self._file.number(bus), mode, 0, 1, vm, vm, 0, 100, "", present, *steps)
