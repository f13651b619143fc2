import importlib
import json
import logging
import os
import pickle
import re
import subprocess
import sys
import zipfile
from importlib.resources import files

import openpyxl
import pandapower as pp
import pytest
from pandapower.control import ConstControl

import pp_facts as pf
from pp_facts.cli import main
from pp_facts.cli.console import _AS_OPTIONS
from tests.operation.test_limits import transformer

QUICK = "--devices tcsc --max-devices 1 --max-evaluations 3"
PLANTED = {"_module": "planted_module", "_class": "Thing", "_object": "{}"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs `allocate` in a scratch folder, from which a module can be imported that leaves a mark."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted_module.py").write_text("open('imported', 'w').close()")

    def call(arguments):
        try:
            status = main(["allocate", *arguments.split()])
        except SystemExit as stop:
            status = stop.code
        assert not (tmp_path / "imported").exists()
        return status, *capsys.readouterr()

    return call


def test_options_reach_the_search_and_all_outputs_are_written(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # pictures are slow, and tested elsewhere
    (tmp_path / "states.csv").write_text("name,load_scale\nday,1\nnight,0.8\n")
    status, out, err = run(
        f"case30_ieee {QUICK} --budget 1e6 --life 20 --interest 0.06 --seed 3 --flow-limit apparent "
        "--scenarios states.csv --method ga --n-jobs 1 --checkpoint c.json "
        "--report r.html --save p.json --excel p.xlsx"
    )
    assert (status, err) == (0, "")
    expected = pf.allocate(
        pf.networks.case30_ieee(),
        **{"devices": "tcsc", "max_devices": 1, "max_evaluations": 3, "seed": 3, "method": "ga"},
        economics=pf.Economics(budget=1e6, lifetime_years=20, interest_rate=0.06),
        flow_limit="apparent",
        scenarios="states.csv",
    )
    loaded, asked = (
        json.dumps(plan._solved.request, default=lambda array: array.tolist())
        for plan in (pf.load_plan("p.json"), expected)
    )
    assert json.loads(loaded) == json.loads(asked)
    assert out.splitlines()[0] == repr(expected).splitlines()[0]
    assert all(os.path.getsize(name) for name in ("r.html", "p.xlsx", "c.json"))


def test_a_transfer_with_free_devices(run):
    status, out, _ = run(f"jirapong30 {QUICK} --source 0,1 --sink 18,19 --free --flow-limit apparent")
    assert status == 0 and "transfer: " in out and " for " not in out.splitlines()[0]


def test_all_formats_give_the_same_plan(run, tmp_path):
    net = pf.networks.case30_ieee()
    ConstControl(net, "load", "p_mw", [0])
    pp.to_excel(net, "net.xlsx")
    (tmp_path / "NET.JSON").write_text(pp.to_json(net), encoding="utf-16")
    (tmp_path / "net.m").write_bytes((files("pp_facts.networks") / "data/pglib_opf_case30_ieee.m").read_bytes())
    results = [run(f"{name} {QUICK}") for name in ("net.m", "net.xlsx", "NET.JSON")]
    assert [status for status, _, _ in results] == [0] * 3
    assert len({out.splitlines()[3] for _, out, _ in results}) == 1
    assert ["net.controller" in err for _, _, err in results] == [False, True, True]


def test_an_infeasible_result_fails_and_still_writes_its_files(run):
    net = pf.networks.case30_ieee()
    net.line.max_i_ka *= 0.5
    pp.to_json(net, "net.json")
    status, _, err = run(f"net.json {QUICK} --save plan.json")
    assert status == 3 and "No feasible plan" in err and not pf.load_plan("plan.json").feasible


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("case31", "case30_ieee"),
        ("absent.json", "Cannot read absent.json"),
        ("text.json", "is not JSON"),
        ("list.json", "holds no pandapower net"),
        ("text.xlsx", "not a readable pandapower net"),
        ("text.txt", "format"),
        ("cai10 --devices tcsx", "no device kind 'tcsx'"),
        ("cai10 --seed x", "--seed"),
        ("cai10 --source 1", "both --source and --sink"),
        ("cai10 --source 1 --sink 2 --objective losses", "Leave out --objective"),
        ("cai10 --free --budget 5", "--free"),
        ("cai10 --interest 4", "0.04"),
        ("text.json --report absent/r.html", "folder does not exist"),
        ("text.json --save ./text.json", "would overwrite"),
        ("text.json --checkpoint link.json", "would overwrite"),
        ("cai10 --scenarios text.xlsx --excel text.xlsx", "would overwrite"),
        ("cai10 --save a --report a", "would overwrite"),
    ],
)
def test_an_error_is_one_line(run, tmp_path, arguments, message):
    for name in ("text.json", "text.xlsx", "text.txt"):
        (tmp_path / name).write_text("words")
    (tmp_path / "list.json").write_text("[1]")
    os.link("text.json", "link.json")
    status, out, err = run(arguments)
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize("name", ["net.p", "net.json", "net.xlsx", "net.m"])
@pytest.mark.parametrize("header", [b"", pickle.PROTO + b"\x02"])
def test_a_pickle_is_never_loaded(run, tmp_path, name, header):
    (tmp_path / name).write_bytes(header + b"cplanted_module\nThing\n.")
    assert run(name)[0] == 2


@pytest.mark.parametrize("place", ["top", "cell", "text", "other file", "controller"])
def test_a_json_net_imports_nothing(run, tmp_path, place):
    data = json.loads(pp.to_json(pf.networks.case30_ieee()))
    tables = data["_object"]
    cells = json.dumps({"columns": ["object"], "index": [0], "data": [[PLANTED]]})
    table = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split", "_object": cells}
    (tmp_path / "other.json").write_text(cells)
    tables["controller" if place == "controller" else "extra"] = {
        "top": PLANTED,
        "text": {**data, "_object": json.dumps({"a": PLANTED}) + "}"},
        "other file": {**table, "_object": str(tmp_path / "other.json")},
    }.get(place, table)
    (tmp_path / "net.json").write_text(json.dumps(data))
    assert run(f"net.json {QUICK}")[0] == (0 if place == "controller" else 2)


def test_a_base_power_that_is_no_number_is_named(run, tmp_path):
    data = json.loads(pp.to_json(pf.networks.cai10()))
    data["_object"]["sn_mva"] = "N/A"
    (tmp_path / "net.json").write_text(json.dumps(data))
    assert "sn_mva in net.json must be a number above 0, not 'N/A'" in run("net.json")[2]


def test_an_excel_net_imports_nothing(run):
    pp.to_excel(pf.networks.cai10(), "net.xlsx")
    book = openpyxl.load_workbook("net.xlsx")
    book["bus"].cell(2, [cell.value for cell in book["bus"][1]].index("geo") + 1, json.dumps(PLANTED))
    book.save("net.xlsx")
    status, _, err = run("net.xlsx")
    assert status == 2 and "planted_module.Thing" in err


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"pp-facts {pf.__version__}\n"


def test_the_module_runs_on_an_ascii_console(tmp_path):
    net = pf.networks.case30_ieee()
    net.line["name"] = "Łódź"
    pp.to_json(net, str(tmp_path / "net.json"))
    command = [sys.executable, "-m", "pp_facts", "allocate", tmp_path / "net.json", *QUICK.split()]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and rb"\u0141" in done.stdout and b" -> " in done.stdout


def test_check(capsys, tmp_path):
    assert main(["check", "case30_ieee"]) == 0 and capsys.readouterr().out == "No findings.\n"
    net = pf.networks.case30_ieee()
    net.bus.loc[3, "min_vm_pu"] = 1.2
    pp.to_json(net, str(tmp_path / "net.json"))
    assert main(["check", str(tmp_path / "net.json")]) == 2
    assert capsys.readouterr().out.startswith("Error: net.bus row 3: min_vm_pu is above max_vm_pu")


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("time,load_scale\n04/03/2024 00:00,0.6\n04/03/2024 01:00,0.7\n", "--dayfirst"),
        ("name;load.0.p_mw\na;1.234\nb;2.345\n", "--decimal ."),
    ],
)
def test_advice_on_scenarios_can_be_followed(run, tmp_path, content, advice):
    (tmp_path / "states.csv").write_text(content)
    status, _, err = run(f"case30_ieee {QUICK} --scenarios states.csv")
    assert status == 2 and advice in err and "Scenarios.read" not in err
    assert run(f"case30_ieee {QUICK} --scenarios states.csv {advice}")[0] == 0


def test_advice_on_sites_can_be_followed(run):
    pp.to_json(transformer(), "net.json")
    status, _, err = run(f"net.json {QUICK}")
    assert status == 2 and "--et trafo" in err
    assert run(f"net.json {QUICK} --et trafo")[0] == 0


def test_all_advice_names_options_that_exist(capsys):
    with pytest.raises(SystemExit):
        main(["allocate", "--help"])
    options = capsys.readouterr().out
    assert [flag for flag in re.findall(r"--[a-z-]+", " ".join(_AS_OPTIONS.values())) if flag not in options] == []


def test_sites_ranges_and_outages(run):
    options = "--devices tcsc,svc --sites line:1,bus:29 --range max_compensation=0.3 --contingencies line:4,gen:0"
    assert run(f"case30_ieee {options} --rating operating --save plan.json")[0] == 0
    plan = pf.load_plan("plan.json")
    assert plan.devices.max_compensation.max() == pytest.approx(0.3) and len(plan.after.states) == 3


UCTE = """##C 2007.05.01
##N
##ZDE
DNORD_11 Nord         0 3 400.00 0.00000 0.00000 -100.00 0.00000 0.00000 -900.00 300.000 -300.00
DSUED_11 Süd          0 0        250.000 90.0000 0.00000 0.00000
##L
DNORD_11 DSUED_11 1 0 3.0000 30.000 100.0000   1500
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_ucte(run, tmp_path, encoding):
    (tmp_path / "grid.uct").write_text(UCTE, encoding=encoding)
    status, out, _ = run("grid.uct --objective losses --devices svc --max-devices 1 --save plan.json")
    assert status == 0 and "no voltage limits" in out
    assert pf.load_plan("plan.json").before.states.load_mw.iloc[0] == pytest.approx(250)


def test_cgmes_files_go_to_the_converter_together(run, tmp_path, monkeypatch):
    calls = []

    def convert(files, **options):
        calls.append(([os.path.basename(file) for file in files], options["cgmes_version"]))
        logging.getLogger("cim").error("No base voltage")
        return pf.networks.case30_ieee()

    monkeypatch.setattr(importlib.import_module("pandapower.converter.cim.cim2pp.from_cim"), "from_cim", convert)
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "boundary.xml").write_text("<rdf/>")
    with zipfile.ZipFile(tmp_path / "model" / "grid.zip", "w") as archive:
        archive.writestr("eq.xml", '<rdf xmlns:cim="http://iec.ch/TC57/CIM100#"/>')
    for net in ("model", "model/boundary.xml model/grid.zip"):
        status, _, err = run(f"{net} {QUICK}")
        assert status == 0 and "No base voltage" in err
    assert calls == [(["boundary.xml", "grid.zip"], "3.0")] * 2


@pytest.mark.parametrize("name", ["text.xml", "text.zip", "text.uct"])
def test_what_is_no_exchange_file_is_refused(run, tmp_path, name):
    (tmp_path / name).write_text("not a grid")
    status, _, err = run(name)
    assert status == 2 and name in err


def test_the_options_of_security_reach_the_study(run, tmp_path):
    outages = "--security preventive --contingencies line:1,line:3 --emergency-rating 130"
    status, _, _ = run(
        f"case30_ieee {QUICK} {outages} --monitor flows --monitor-kv 100 --waive unsecurable "
        "--interface line:0,line:1=260/280 --save first.json"
    )
    first = pf.load_plan("first.json")
    assert status == 0 and len(first.waivers)
    assert first.study.contingencies.monitor == pf.Monitor(voltages=False, min_kv=100)
    assert first.solved_net().facts_interface[["max_p_mw", "max_p_nminus1_mw"]].values.tolist() == [[260, 280]]
    first.waivers.to_csv("waivers.csv")
    run(f"case30_ieee {QUICK} {outages} --monitor flows --waive waivers.csv --save second.json")
    assert pf.load_plan("second.json").waivers.level.tolist() == pytest.approx(first.waivers.level.tolist())


@pytest.mark.parametrize(
    ("options", "printed"),
    [
        ("--host-load 20,23", "hosting: "),
        ("--objective security --security preventive --contingencies line:1", "security: "),
    ],
)
def test_hosting_and_security_are_objectives(run, options, printed):
    status, out, _ = run(f"case30_ieee {QUICK} {options}")
    assert status == 0 and printed in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--monitor flows", "Add --contingencies"),
        ("--objective hosting", "--host-load"),
        ("--interface line:3", "expected flows and MW"),
        ("--security preventive --waive empty.csv", "no CSV table"),
    ],
)
def test_wrong_options_of_security_are_refused(run, tmp_path, options, message):
    (tmp_path / "empty.csv").write_text("")
    status, _, err = run(f"case30_ieee {options}")
    assert status == 2 and message in err


def test_subsystems_are_refused_beside_outages_that_cannot_use_them(run):
    status, _, err = run("case30_ieee --contingencies changes.m --subsystems areas.sub")
    assert status and "areas.sub defines subsystems for a .con or a .mon file" in err
