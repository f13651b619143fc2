"""from_pypsa, against files and results that PyPSA wrote (tests/data/pypsa/make.py)."""

import copy
import gzip
import json
import warnings
import zipfile
from pathlib import Path
from types import SimpleNamespace

import netCDF4
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_facts as pf
from pp_facts.elements.import_notes import read_import_notes
from pp_facts.networks.pypsa import from_pypsa, is_pypsa, sizes
from tests.conftest import EXACT

DATA = Path(__file__).parents[1] / "data" / "pypsa"
PYPSA = json.loads((DATA / "reference.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:The net departs", "ignore::pp_facts.studies.findings.NetWarning")


@pytest.fixture
def folder(tmp_path):
    with zipfile.ZipFile(DATA / "flow.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path / "flow"


def edit(path, change):
    path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")


def table(**rows):
    return pd.DataFrame.from_dict(rows, orient="index")


def network(series=(), **tables):
    """Two buses in two snapshots, laid out as a `pypsa.Network` is."""
    parts = {
        "snapshot_weightings": pd.DataFrame({"objective": [1.0, 3.0]}, ["day", "night"]),
        "buses": table(a={"v_nom": 380.0}, b={"v_nom": 380.0}),
        "lines": table(ab={"bus0": "a", "bus1": "b", "r": 1.0, "x": 10.0, "s_nom": 500.0}),
        "generators": table(g={"bus": "a", "p_nom": 300.0, "marginal_cost": 10.0}),
        "loads": table(d={"bus": "b", "p_set": 100.0}),
    }
    for name, rows in tables.items():
        parts[name] = pd.concat([parts.get(name), table(**rows)])
    for (name, attribute), columns in dict(series).items():
        parts.setdefault(f"{name}_t", {})[attribute] = pd.DataFrame(columns, ["day", "night"])
    return SimpleNamespace(**parts)


def test_a_branch_without_capacity_in_a_snapshot_is_out_of_service_then():
    second = {"second": {"bus0": "a", "bus1": "b", "r": 1.0, "x": 10.0, "s_nom": 500.0}}
    net, scenarios = from_pypsa(network({("lines", "s_max_pu"): {"second": [0.0, 0.7]}}, lines=second))
    result = pf.evaluate(net, scenarios=scenarios)
    assert [result.solved_net(state).line.in_service[1] for state in ("day", "night")] == [False, True]
    assert net.line.max_loading_percent.tolist() == [100, 70] and "out of service then" in notes(net)


def notes(net):
    return "\n".join(f"{note.table} {note.rows}: {note.finding}: {note.assumed}" for note in read_import_notes(net))


@pytest.mark.parametrize("file", ["flow.zip", "flow.nc.gz", "old.zip", "old.nc.gz"])
def test_the_power_flow_is_pypsas_in_every_snapshot(file):
    net, scenarios = from_pypsa(DATA / file)
    assert net.bus.name.tolist() == ["1", "02", "NA", "Süd", "1e3", "town"]
    assert scenarios.names == ["2030-01-01 22:00", "2030-01-01 23:00", "2030-01-02 00:00"]
    assert json.loads(net.bus.geo[1])["coordinates"] == [7.5, 50.25]
    for hour, name in enumerate(scenarios.names):
        scenarios.apply(net, name)
        pp.runpp(net, calculate_voltage_angles=True, init="dc", **EXACT)
        vm, va = (np.array([PYPSA[part][bus][hour] for bus in net.bus.name]) for part in ("vm_pu", "va_radian"))
        ours = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        np.testing.assert_allclose(ours, vm * np.exp(1j * va), atol=1e-8)
        np.testing.assert_allclose(
            net.res_line.p_from_mw, [PYPSA["line_mw"][x][hour] for x in net.line.name], atol=1e-5
        )
    limit_mva = np.sqrt(3) * 380 * net.line.max_i_ka * net.line.parallel * net.line.max_loading_percent / 100
    assert limit_mva[:3].tolist() == pytest.approx([3000, 420, 1000])


@pytest.mark.parametrize("file", ["market.zip", "market.nc.gz"])
def test_a_year_of_a_lossless_network_costs_what_pypsas_optimum_does(file):
    net, scenarios = from_pypsa(DATA / file)
    result = pf.evaluate(net, scenarios=scenarios, flow_limit="apparent", n_jobs=1)
    assert result.feasible
    assert 8760 * result.objective == pytest.approx(PYPSA["objective"], rel=1e-5)
    assert scenarios.to_frame()["storage.0.p_mw"].tolist() == pytest.approx(-np.array(PYPSA["pumped_mw"]))
    columns = ["max_e_mwh", "min_e_mwh", "soc_percent", "charge_efficiency", "discharge_efficiency", "controllable"]
    assert net.storage.loc[0, columns].tolist() == [100, 0, 10, 0.9, 0.8, False]  # its hours weigh differently
    units = pd.concat(
        [net[name][["name", "fuel", "co2_t_per_mwh", "max_q_mvar"]] for name in ("ext_grid", "gen", "sgen")]
    )
    units = units.set_index("name")
    assert units.fuel[["wind", "CHP"]].tolist() == ["offwind-ac", "gas"]
    assert units.co2_t_per_mwh["coal"] == pytest.approx(0.85)
    assert units.max_q_mvar["shed"] == 0


def test_storage_is_scheduled_over_snapshots_that_follow_one_another():
    battery = {"bus": "a", "p_nom": 30.0, "max_hours": 4.0, "efficiency_store": 0.9, "efficiency_dispatch": 0.8}
    case = network(storage_units={"battery": battery | {"cyclic_state_of_charge": True}})
    hours = pd.date_range("2030-01-01", periods=2, freq="h")
    case.snapshot_weightings = pd.DataFrame({"objective": 4380.0, "stores": 1.0}, hours)
    case.generators_t = {"marginal_cost": pd.DataFrame({"g": [10.0, 50.0]}, hours)}
    net, scenarios = from_pypsa(case)
    assert pf.evaluate(net, scenarios=scenarios).storage.p_mw.tolist() == pytest.approx([30, -30 * 0.72], abs=1e-3)


def test_every_standard_type_has_pypsas_values():
    lines = {f"l{name}": {"bus0": "a", "bus1": "b", "type": name, "length": 1.0} for name in PYPSA["line_types"]}
    trafos = {name: {"bus0": "a", "bus1": "b", "type": name} for name in PYPSA["transformer_types"]}
    net, _ = from_pypsa(network(lines=lines, transformers=trafos))
    r, x, c, hz = np.transpose(list(PYPSA["line_types"].values()))
    np.testing.assert_allclose(net.line[["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"]][1:].T, [r, x, c * hz / 50])
    columns = ["sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree", "tap_step_percent"]
    expected = pd.DataFrame(PYPSA["transformer_types"].values(), columns=columns)
    # Some types have less current at no load than their losses need. PyPSA then draws the losses alone.
    expected["i0_percent"] = np.maximum(expected.i0_percent, expected.pfe_kw / expected.sn_mva / 10)
    np.testing.assert_allclose(net.trafo[columns], expected)


@pytest.mark.parametrize("file", ["periods.zip", "periods.nc.gz"])
def test_one_investment_period_is_taken_with_what_stands_in_it(file):
    with pytest.warns(UserWarning, match="periods 2030, 2040. Assumed: only 2030"):
        first = from_pypsa(DATA / file)
    second = from_pypsa(DATA / file, period=2040)
    for (net, scenarios), unit, loads in ((first, "old", [10, 20, 30]), (second, "new", [40, 50, 60])):
        assert net.ext_grid.name.tolist() == [unit] and not net.gen.in_service.any()
        assert scenarios.to_frame()["load.0.p_mw"].tolist() == loads
    with pytest.raises(pf.InputError, match="period=2035 is none"):
        from_pypsa(DATA / file, period=2035)


def test_check_lists_the_reactive_data_that_is_assumed():
    net, _ = from_pypsa(network(), load_power_factor=0.8, generator_power_factor=0.6)
    assert (net.load.q_mvar[0], net.ext_grid.min_q_mvar[0]) == pytest.approx((75, -400))
    findings = pf.check(net)
    assumed = findings[findings.severity == "warning"].set_index("table").assumed
    assert "0.8" in assumed["load"] and "0.6" in assumed["ext_grid"] and "0.9 to 1.1" in assumed["bus"]


def test_a_network_in_memory_is_not_changed_and_both_interfaces_read_alike():
    old = network({("loads", "p_set"): {"d": [80.0, 120.0]}})
    before = copy.deepcopy(old)
    net, scenarios = from_pypsa(old)
    for name in ("buses", "lines", "generators", "loads", "snapshot_weightings"):
        pd.testing.assert_frame_equal(getattr(old, name), getattr(before, name))
    assert net.load.p_mw[0] == 120 and scenarios.hours.tolist() == [2190, 6570]
    before.loads = SimpleNamespace(static=old.loads, dynamic=vars(before).pop("loads_t"))
    assert from_pypsa(before)[1].to_frame().equals(scenarios.to_frame())


def test_storage_gives_no_more_than_flows_in():
    units = {name: {"bus": "b", "p_nom": 50.0, "efficiency_dispatch": 0.5} for name in ("battery", "dam")}
    series = {("storage_units", "inflow"): {"dam": [40.0, 80.0]}}
    lines = {"lossless": {"bus0": "a", "bus1": "b", "x": 0.01, "s_nom": 500.0}}
    stores = {"tank": {"bus": "b", "e_nom": 1e3, "e_initial": 1e3}}
    with pytest.warns(UserWarning, match="it ends as full as it began"):
        net, scenarios = from_pypsa(network(series, storage_units=units, stores=stores, lines=lines))
    cost = pf.evaluate(net, scenarios=scenarios, n_jobs=1).objective
    assert cost == pytest.approx(10 * (100 - 0.5 * (0.25 * 40 + 0.75 * 80)), rel=1e-4)


def test_extendable_units_take_their_optimised_size_and_the_impedance_stays():
    extendable = {"bus0": "a", "bus1": "b", "x": 0.1, "s_nom": 100.0, "s_nom_extendable": True}
    transformers = {"built": extendable | {"s_nom_opt": 200.0}, "not built": extendable | {"s_nom_opt": 0.0}}
    generators = {"new": {"bus": "b", "p_nom": 5.0, "p_nom_extendable": True, "p_nom_opt": 70.0}}
    net, _ = from_pypsa(network(transformers=transformers, generators=generators))
    assert net.trafo.loc[0, ["sn_mva", "vk_percent"]].tolist() == pytest.approx([200, 20])
    assert net.trafo.in_service.tolist() == [True, False]
    assert net.gen.max_p_mw.tolist() == [70]


def test_what_is_not_converted_is_named_in_the_warning_and_by_check():
    unit = {"bus": "a", "p_nom": 10.0, "committable": True, "p_min_pu": 0.5, "ramp_limit_up": 0.1, "p_nomm": 3}
    link = {"bus0": "a", "bus1": "b", "p_nom": 10.0, "p_min_pu": -1.0, "efficiency": 0.9}
    given = network(
        {("links", "p_max_pu"): {"hvdc": [1.0, 0.2]}},
        buses={"h": {"carrier": "heat"}},
        generators={"unit": unit, "later": {"bus": "a", "p_nom_extendable": True}},
        links={"hvdc": link, "pump": {"bus0": "a", "bus1": "h", "p_nom": 5.0}},
        global_constraints={"co2": {"constant": 1.0}},
    )
    with pytest.warns(UserWarning) as caught:
        net, _ = from_pypsa(given)
    named = ["'unit': committable", "'unit': ramp_limit_up", "'later': extendable", "'h': not electric", "'pump'"]
    named += ["'co2'", "'hvdc': p_max_pu varies", "'hvdc': an efficiency"]
    assert [text for text in named if text not in str(caught[0].message) or text not in notes(net)] == []
    assert "p_nomm" in notes(net)
    assert net.gen.min_p_mw.tolist() == [0]
    assert net.dcline.max_p_mw.tolist() == pytest.approx([4, 10])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lines": {"z": {"bus0": "a", "bus1": "b"}}}, "lines 'z': x is zero"),
        ({"lines": {"z": {"bus0": "a", "bus1": "b", "type": "copper"}}}, "'copper' is not known"),
        ({"loads": {"z": {"bus": "c"}}}, "loads 'z': bus 'c' is not among"),
        ({"loads": {"d": {"bus": "a"}}}, "used twice"),
        ({"generators": {"z": {"bus": "a", "p_nom": "big"}}}, "p_nom is no number"),
        ({"generators": {"z": {"bus": "a", "p_nom": 1.0, "p_min_pu": 2.0}}}, "p_min_pu is above"),
        ({"series": {("loads", "p_set"): {"d": [1.0, np.nan]}}}, "lacks a finite value"),
        ({"series": {("loads", "p_set"): {"e": [1.0, 2.0]}}}, "'e' is not among the loads"),
    ],
)
def test_bad_tables_are_refused_by_name(tables, message):
    with pytest.raises(pf.InputError, match=message):
        from_pypsa(network(**tables))


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("lines.csv", lambda text: text[:-30], "lines.csv, line 7: it has"),
        ("lines.csv", lambda text: text.replace("600.0", "6oo"), "lines.csv: column 's_nom', line 3: '6oo'"),
        ("lines.csv", lambda text: text.replace("\nc,", '\n"c,'), "lines.csv, line 4: a quote"),
        ("buses.csv", lambda text: text[: text.index("town")], r"csv, line \d.*'town' is not among the buses"),
        ("buses.csv", lambda text: text + "Total,1380,0,0,0\n", "buses.csv, line 8: it is the total"),
        ("buses.csv", lambda text: text.replace("\n", "\n-,kV,-,-,pu\n", 1), "buses.csv, line 2: .* row of units"),
        ("loads.csv", lambda text: "", "loads.csv, line 1: the file is empty"),
        ("loads-p_set.csv", lambda text: text[: text.index("2,200")], "p_set.csv, line 3: it has 2 rows"),
        ("loads-p_set.csv", lambda text: text.replace("400.0", ""), "p_set.csv, line 3: a value is missing"),
        ("loads-p_set.csv", lambda text: text.replace("\n2,", "\n1,"), "p_set.csv, line 4: '1' is repeated"),
    ],
)
def test_a_damaged_csv_file_is_refused_with_its_line(folder, file, change, message):
    edit(folder / file, change)
    with warnings.catch_warnings(), pytest.raises(pf.InputError, match=message):
        warnings.simplefilter("ignore")
        from_pypsa(folder)


def test_a_loss_that_may_be_meant_gives_a_warning(folder):
    edit(folder / "generators.csv", lambda text: text.replace("300.0", ""))
    edit(folder / "loads-p_set.csv", lambda text: text[:-4])
    with pytest.warns(UserWarning) as caught:
        from_pypsa(folder)
    assert "loads-p_set.csv, line 4, has no line end" in str(caught[0].message)
    assert "generators.csv, line 3 ('pv'): p_nom is empty" in str(caught[-1].message)


def test_a_folder_that_a_spreadsheet_has_saved_reads_the_same(folder):
    net, scenarios = from_pypsa(folder)
    for name in ("generators.csv", "loads-p_set.csv"):
        header, *rows = (folder / name).read_text(encoding="utf-8").replace(",", ";").replace(".", ",").splitlines()
        rows = rows[::-1] if "p_set" in name else rows
        (folder / name).write_text("\r\n".join(["My grid", "", header, *rows, ";;", ""]), encoding="utf-16")
    edit(folder / "snapshots.csv", lambda text: text.replace("2030-01-", "2030/01/").replace("\n1,", "\n1.0,"))
    again, its_scenarios = from_pypsa(folder)
    assert pp.toolbox.nets_equal(net, again) and its_scenarios.to_frame().equals(scenarios.to_frame())


@pytest.mark.parametrize("name", ["flow.zip", "flow.nc.gz", "flow.nc"])
def test_a_packed_file_that_is_cut_off_is_refused(tmp_path, name):
    content = (DATA / name).read_bytes() if name != "flow.nc" else gzip.decompress((DATA / "flow.nc.gz").read_bytes())
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(pf.InputError, match=f"{name}: .*cut off"):
        from_pypsa(tmp_path / name)


def test_files_past_the_size_are_refused_before_they_are_read(folder, monkeypatch):
    with netCDF4.Dataset(folder / "huge.nc", "w") as file:
        file.createDimension("n", 100_000)
        file.createVariable("loads_t_p_set", "f8", ("n", "n"), zlib=True)
    with pytest.raises(pf.InputError, match="10,000,000,000 values"):
        from_pypsa(folder / "huge.nc")
    (folder / "loads.csv").write_bytes(bytes(50_000))
    monkeypatch.setattr(sizes, "MOST_CSV_BYTES", 45_000)
    with pytest.raises(pf.InputError, match=r"loads\.csv has 50,000 bytes"):
        from_pypsa(folder)
    monkeypatch.setenv("PP_FACTS_MAX_FILE_MB", "1")
    (folder / "loads.csv").write_bytes(bytes(2_000_000))
    (folder / "packed.nc.gz").write_bytes(gzip.compress(bytes(2_000_000)))
    with zipfile.ZipFile(folder / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("buses.csv", "loads.csv"):
            archive.write(folder / name, name)
    for path in (folder, folder / "packed.zip", folder / "packed.nc.gz"):
        with pytest.raises(pf.InputError, match="more than 1 MB"):
            from_pypsa(path)


def test_is_pypsa_tells_its_files_from_others(folder):
    with zipfile.ZipFile(folder / "cgmes.zip", "w") as archive:
        archive.writestr("EQ.xml", "")
    assert all(map(is_pypsa, (folder, DATA / "flow.zip", DATA / "flow.nc.gz")))
    assert not any(map(is_pypsa, (folder.parent, folder / "cgmes.zip", folder / "buses.csv", folder / "none.zip")))
