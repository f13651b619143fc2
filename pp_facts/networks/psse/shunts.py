"""Fixed and switched shunts."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from pp_facts.elements.create import create_svc
from pp_facts.elements.import_notes import note_import
from pp_facts.networks.psse.buses import Parsed, id_of, is_live


def create_shunts(net: pandapowerNet, rows: list[dict[str, Any]]) -> list[int]:
    """Each row has a `bus`, the `mva` that a step gives at 1 pu as G + jB, and any columns of net.shunt."""
    if not rows:
        return []
    shunt = pd.DataFrame([{"step": 1.0, "min_step": 0, "max_step": 1} | row for row in rows])
    mva = shunt.pop("mva").to_numpy(complex)
    kv = net.bus.vn_kv[shunt.bus].to_numpy()
    index = pp.create_shunts(net, shunt.pop("bus").to_numpy(), 0.0 - mva.imag, mva.real, vn_kv=kv)
    net.shunt["step"] = net.shunt.step.astype(float)
    for column, values in shunt.set_axis(index).items():
        earlier = net.shunt[column].drop(index) if column in net.shunt and len(index) < len(net.shunt) else None
        net.shunt[column] = pd.concat([earlier, values])
    return list(index)


def add_shunts(net: pandapowerNet, shunts: list[Parsed]) -> None:
    rows = []
    off_their_steps = []
    continuous = []
    for shunt, in_service in zip(shunts, is_live(net, shunts, "bus"), strict=True):
        own = {"bus": shunt["bus"], "name": f"{shunt['bus']}/{id_of(shunt)}", "psse_id": id_of(shunt)}
        own |= {"in_service": in_service, "psse_record": "switched shunt" if shunt["control"] else "fixed shunt"}
        blocks = _blocks(shunt)
        if not blocks:
            rows.append(own | {"mva": complex(shunt["g"], shunt["b"])})
        elif shunt["control"]["mode"] == "continuous":
            continuous.append(len(rows))
            rows.append(own | {"mva": 1j * shunt["b"], "min_step": 1})
            _add_the_rest_as_svc(net, shunt["b"], blocks, own)
        else:
            for (count, mvar), step in zip(blocks, _steps(shunt["b"], blocks), strict=True):
                if abs(step - round(step)) > 1e-3 or not 0 <= round(step) <= count:
                    off_their_steps.append(len(rows))
                rows.append(own | {"mva": 1j * mvar, "step": step, "max_step": count})
    create_shunts(net, rows)

    finding = "a switched shunt under continuous control (MODSW 2)"
    assumed = "this row holds its BINIT, and the row of that name in net.facts_svc can move over the rest of its range"
    note_import(net, "shunt", continuous, finding, "To switch it off, take both rows out of service", "note", assumed)
    finding = "BINIT is no sum of whole steps"
    note_import(net, "shunt", off_their_steps, finding, "Round the column step", "note", "a part of a step")


def _blocks(shunt: Parsed) -> list[tuple[int, float]]:
    """The number of steps, and the Mvar of each."""
    blocks = shunt["control"]["blocks"] if shunt["control"] else []
    return [(block["steps"], block["b"]) for block in blocks if block["steps"] > 0 and block["b"]]


def _steps(present: float, blocks: list[tuple[int, float]]) -> list[float]:
    """PSS/E switches the blocks of the wanted sign on in turn. One block takes whatever they cannot give."""
    steps = []
    for count, mvar in blocks:
        steps.append(float(np.clip(round(present / mvar, 9), 0, count)))
        present -= steps[-1] * mvar
    if abs(present) > 1e-6:
        last = max(range(len(blocks)), key=lambda k: (blocks[k][1] * present > 0, k))
        steps[last] += present / blocks[last][1]
    return steps


def _add_the_rest_as_svc(net: pandapowerNet, present: float, blocks: list[tuple[int, float]], own: Parsed) -> None:
    """pandapower's own power flow does not see an SVC, so this one starts at rest beside a shunt."""
    lowest = min(sum(count * mvar for count, mvar in blocks if mvar < 0), present)
    highest = max(sum(count * mvar for count, mvar in blocks if mvar > 0), present)
    absorbed: Parsed = {"min_q_mvar": present - highest, "max_q_mvar": present - lowest}
    create_svc(net, own["bus"], q_mvar=0.0, **absorbed, name=own["name"], in_service=own["in_service"])
