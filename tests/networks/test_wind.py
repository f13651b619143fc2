"""`wind_scale` reaches the wind that each importer makes, and no other unit."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.networks.exchange import from_cgmes, from_ucte
from tests.formats.test_change_table import CASE
from tests.networks.psse_cases import raw, read
from tests.networks.test_exchange import UCTE
from tests.networks.test_pypsa import network

pytestmark = pytest.mark.filterwarnings("ignore")  # what the importers assume is not the subject


def stilled(net):
    """The names of the units that a calm changes."""
    calm = copy.deepcopy(net)
    pf.Scenarios({"wind_scale": [0.0]}).apply(calm, 0)
    names = []
    for table in ("ext_grid", "gen", "sgen"):
        before, after = (own[table].reindex(columns=["p_mw", "max_p_mw"]).astype(float) for own in (net, calm))
        names += net[table].name[~np.isclose(before, after, equal_nan=True).all(axis=1)].tolist()
    return sorted(names)


def test_matpower(tmp_path):
    labels = "mpc.gen_name = {'a'; 'b'; 'c'};\nmpc.gentype = {'W2'; 'ST'; 'UN'};\n"
    labels += "mpc.genfuel = {'unknown'; 'coal'; 'wind'};\n"
    (tmp_path / "small.m").write_text(CASE + labels)
    assert stilled(pf.networks.from_matpower(tmp_path / "small.m")) == ["a", "c"]


def test_psse(tmp_path):
    """A turbine with a reactive range is a gen, and one at a fixed power factor an sgen."""
    record = "102,'{}',10,0,5,-5,1.02,0,100,0,1,0,0,1,1,100,20,0,1,1,0,1,0,1,0,1,{},0.95"
    net = read(tmp_path, raw(generator=[record.format(f"W{mode}", mode) for mode in (1, 2, 3)]))
    assert [name[-2:] for name in stilled(net)] == ["W1", "W2", "W3"]


def test_simbench():
    wind = ["Wind", "Wind_MV", "Wind_Offshore", "wind offshore", "wind onshore"]
    net = pp.create_empty_network()
    types = [*wind, "PV_MV", "run of river", "waste"]
    pp.create_sgens(net, [pp.create_bus(net, 110)] * len(types), 1.0, name=types, type=types)
    assert stilled(net) == wind


def test_pypsa():
    carriers = ["onwind", "offwind-dc", "offwind-float", "Wind Offshore", "wind", "solar", "gas"]
    units = {carrier: {"bus": "b", "p_nom": 10.0, "carrier": carrier} for carrier in carriers}
    net, _ = pf.networks.from_pypsa(network(generators=units))
    assert stilled(net) == sorted(carriers[:5])


def test_rts_gmlc():
    net = pf.networks.rts_gmlc()
    net.sgen["max_p_mw"] = net.sgen.sn_mva
    assert stilled(net) == ["122_WIND_1", "303_WIND_1", "309_WIND_1", "317_WIND_1"]


def test_ucte(tmp_path):
    types = {"DNORTH11 North": "N", "DSOUTH11 South": "W"}
    lines = [line.ljust(127) + types[line[:14]] if line[:14] in types else line for line in UCTE.splitlines()]
    (tmp_path / "grid.uct").write_text("\n".join(lines) + "\n")
    assert stilled(from_ucte(tmp_path / "grid.uct", None)) == ["DSOUTH11"]


def write_cgmes(path, profile, objects):
    """Each object is its class, its identifier and its attributes. One whose value starts with # is a reference."""
    lines = [
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"',
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"',
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">',
        f'<md:FullModel rdf:about="urn:{profile}"><md:Model.profile>/{profile}/</md:Model.profile></md:FullModel>',
    ]
    for kind, name, attributes in objects:
        is_new = profile == "EquipmentCore" or kind == "TopologicalNode"
        lines.append(f'<cim:{kind} rdf:ID="{name}">' if is_new else f'<cim:{kind} rdf:about="#{name}">')
        for key, value in (attributes | ({"name": name} if is_new else {})).items():
            tag = f"cim:{kind}.{key}"
            lines.append(f'<{tag} rdf:resource="{value}"/>' if "#" in str(value) else f"<{tag}>{value}</{tag}>")
        lines.append(f"</cim:{kind}>")
    path.write_text("\n".join([*lines, "</rdf:RDF>"]))


def test_cgmes(tmp_path):
    units = pd.DataFrame(
        [
            ("SynchronousMachine", "synchronous", {"GeneratingUnit": "#farm"}, {"p": -1, "q": 0}),
            ("SynchronousMachine", "thermal", {"GeneratingUnit": "#station"}, {"p": -2, "q": 0}),
            ("AsynchronousMachine", "induction", {"GeneratingUnit": "#farm"}, {"p": -3, "q": 1}),
            ("EnergySource", "offshore", {"EnergySchedulingType": "#WindOffshore"}, {"activePower": -4}),
            ("EnergySource", "solar", {"EnergySchedulingType": "#SolarPV"}, {"activePower": -5}),
        ],
        columns=["kind", "id", "equipment", "state"],
    )
    terminals = [("Terminal", f"at_{unit}") for unit in units.id]
    equipment = [
        ("BaseVoltage", "kv", {"nominalVoltage": 110}),
        ("Substation", "site", {}),
        ("VoltageLevel", "level", {"BaseVoltage": "#kv", "Substation": "#site"}),
        ("WindGeneratingUnit", "farm", {"nominalP": 10}),
        ("ThermalGeneratingUnit", "station", {"nominalP": 10}),
        *(("EnergySchedulingType", name, {}) for name in ("WindOffshore", "SolarPV")),
        *zip(units.kind, units.id, units.equipment, strict=True),
        *((*own, {"ConductingEquipment": f"#{own[1][3:]}", "sequenceNumber": 1}) for own in terminals),
    ]
    node = ("TopologicalNode", "node", {"BaseVoltage": "#kv", "ConnectivityNodeContainer": "#level"})
    state = [
        *zip(units.kind, units.id, units.state, strict=True),
        *((*own, {"connected": "true"}) for own in terminals),
    ]
    write_cgmes(tmp_path / "eq.xml", "EquipmentCore", equipment)
    write_cgmes(tmp_path / "tp.xml", "Topology", [node, *((*own, {"TopologicalNode": "#node"}) for own in terminals)])
    write_cgmes(tmp_path / "ssh.xml", "SteadyStateHypothesis", state)

    net = from_cgmes([tmp_path], None)
    assert stilled(net) == ["induction", "offshore", "synchronous"]
    assert net.motor.empty and net.sgen.set_index("name").loc["induction", ["p_mw", "q_mvar"]].tolist() == [3, -1]
