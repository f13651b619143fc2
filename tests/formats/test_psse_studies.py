"""PSS/E's .con, .mon and .sub files."""

import copy
import re
import warnings

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

import pp_facts as pf
from pp_facts.cli import main
from tests.networks.psse_cases import damaged, raw, read

SUB = """COM a subsystem has the buses of any of its parts
SUBSYSTEM 'North side'
  AREA 1
END
system mixed bus 101 / all in one line
  JOIN 'south'
    AREAS 2 5
    KVRANGE 100 120
  END
END
END
"""
CON = """/PSS(R)E 34
CONTINGENCY 'double line'
  OPEN LINE FROM BUS 103 TO BUS 101
  trip branch from bus 101 to bus 103 ckt 'b2'
END
CONTINGENCY T2
  DISCONNECT BRANCH FROM BUS 205 TO BUS 103 TO BUS 204 CIRCUIT 1
END
CONTINGENCY unit 7
  REMOVE UNIT 7 FROM BUS 102
  REMOVE LOAD FROM BUS 204
  REMOVE SWSHUNT FROM BUS 206
END
CONTINGENCY busbar
  DISCONNECT BUS 205
END
SINGLE BRANCH IN SUBSYSTEM 'North side'
SINGLE TIE FROM ZONE 3
SINGLE MACHINE IN SUBSYSTEM mixed
SKIP
  101 TO 103 CKT 1
END
END
"""
MON = """MONITOR BRANCHES IN SUBSYSTEM mixed
MONITOR TIES FROM AREA 1
MONITOR BRANCHES
  101 103 B2
END
MONITOR VOLTAGE RANGE SUBSYSTEM mixed 0.93 1.09
MONITOR VOLTAGE LIMIT BUS 103
MONITOR INTERFACE 'export' RATING 60 MW
  101 102 1
  MONITOR BRANCH FROM BUS 101 TO BUS 103
  103 101 B2
END
END
"""


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return read(tmp_path_factory.mktemp("psse"), raw())


@pytest.fixture
def folder(tmp_path):
    for suffix, text in {"raw": raw(), "con": CON, "mon": MON, "sub": SUB}.items():
        (tmp_path / f"case.{suffix}").write_text(text)
    return tmp_path


def test_each_contingency_takes_out_what_it_names(net, folder):
    outages = pf.Contingencies.read(folder / "case.con", net, security="preventive")
    assert outages.is_preventive
    assert {name: set(lost) for name, lost in outages.outages} == {
        "double line": {("line", 1), ("line", 2), ("shunt", 4)},
        "T2": {("trafo3w", 0)},
        "unit 7": {("gen", 1), ("load", 1), ("shunt", 1), ("shunt", 2), ("shunt", 3)},
        "busbar": {("bus", 205)},
        "line 101-102/1": {("line", 0)},
        "line 101-103/B2": {("line", 2)},
        "line 102-103/1": {("line", 3)},
        "trafo 102-206/1": {("trafo", 0)},
        "trafo3w 103-204-205/1": {("trafo3w", 0)},
        "ext_grid 101/G1": {("ext_grid", 0)},
    }


def test_breakers_jumpers_and_multi_section_lines_trip_and_are_metered(tmp_path):
    more = {
        "bus": ["208,'A',110,1,1", "209,'B',110,1,2"],
        "acline": ["204,208,'Z',0,0", "208,209,'1',0,0.1", "209,206,'1',0,0.1"],
        "sysswd": ["204,208,'@1',0.0001,90,95,99"],
        "msline": ["206,208,'&1',1,209"],
    }
    net = read(tmp_path, raw(35, **more))
    assert net.line.loc[9, ["circuit", "rate_b_mva", "rate_c_mva"]].tolist() == ["@1", 95, 99]
    opened = "OPEN BRANCH FROM BUS 208 TO BUS 204 CKT @1\nOPEN LINE FROM BUS 208 TO BUS 206 CKT &1"
    (tmp_path / "a.con").write_text(f"CONTINGENCY A\n{opened}\nEND\nEND")
    assert pf.Contingencies.read(tmp_path / "a.con", net).outages == (("A", (("line", 9), ("line", 7), ("line", 8))),)
    (tmp_path / "a.mon").write_text(
        "INTERFACE I RATING 9 MW\nMONITOR TIES FROM BUS 208 TO BUS 204\n206 208 &1\nEND\nEND"
    )
    ((_, members, _),) = pf.Monitor.read(tmp_path / "a.mon", net).interfaces
    assert members == (("line", 6, -1), ("line", 9, -1), ("line", 8, -1))
    pp.create_switch(net, 208, 204, "b")
    with pytest.raises(pf.InputError, match=r"line 2, .*net\.switch"):
        pf.Monitor.read(tmp_path / "a.mon", net)


def test_a_net_from_elsewhere_counts_its_buses_and_circuits_from_one(tmp_path):
    net = pf.networks.case30_ieee()
    second = pp.create_line_from_parameters(net, 1, 0, 1, 3, 10, 0, 1)
    (tmp_path / "a.con").write_text("CONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 2 CKT 2\nEND\nEND")
    assert pf.Contingencies.read(tmp_path / "a.con", net).outages == (("A", (("line", second),)),)


def test_every_line_that_is_not_understood_is_listed(net, folder):
    text = CON.replace("OPEN LINE", "CLOSE LINE").replace("UNIT 7", "UNIT 8").replace("BUS 205\n", "BUS 205 SOON\n")
    (folder / "case.con").write_text(text.replace("SUBSYSTEM mixed", "SUBSYSTEM other"))
    with pytest.raises(pf.InputError) as error:
        pf.Contingencies.read(folder / "case.con", net)
    assert re.findall(r"line (\d+), ", str(error.value)) == ["3", "10", "15", "19"]


def test_what_has_no_effect_is_named_by_its_line(net, folder):
    (folder / "case.con").write_text(CON.replace("DISCONNECT BUS 205", "OPEN LINE FROM BUS 206 TO BUS 207"))
    with pytest.warns(UserWarning, match="line 1[45]: .*service") as caught:
        assert "busbar" not in dict(pf.Contingencies.read(folder / "case.con", net).outages)
    assert len(caught) == 2
    (folder / "case.mon").write_text("MONITOR VOLTAGE DEVIATION ALL BUSES 0.05 0.05\n" + MON)
    with pytest.warns(UserWarning, match="line 1: no study limits the deviation"):
        pf.Monitor.read(folder / "case.mon", net)


def test_a_monitor_has_its_branches_buses_ranges_and_interfaces(net, folder):
    (folder / "case.sub").rename(folder / "other.sub")
    with pytest.raises(pf.InputError, match=r"line 1, .*subsystems="):
        pf.Monitor.read(folder / "case.mon", net)
    assert pf.Monitor.read(folder / "case.mon", net, folder / "other.sub") == pf.Monitor(
        branches=[("line", 2), ("line", 4), ("line", 5), ("trafo", 0), ("trafo3w", 0)],
        buses=[101, 103, 204, 206, 207],
        voltage_ranges=[([101, 204, 206, 207], 0.93, 1.09)],
        interfaces=[("export", [("line", 0, 1), ("line", 1, 1), ("line", 2, -1)], 60)],
    )


def test_a_monitors_limits_hold_in_the_study_and_its_saved_plan_but_leave_the_net_alone(tmp_path):
    net = pf.networks.case30_ieee()
    net.line["max_loading_percent_nminus1"] = 300.0
    before = copy.deepcopy(net)
    text = "MONITOR VOLTAGE RANGE BUS 30 0.975\nMONITOR INTERFACE one RATING 220 MW\n2 1\n3 1\nEND\nEND"
    (tmp_path / "a.mon").write_text(text)
    lost = [("line", 2)]
    outages = pf.Contingencies(lost, security="preventive", monitor=pf.Monitor.read(tmp_path / "a.mon", net))
    plan = pf.allocate(net, max_devices=0, contingencies=outages)
    assert nets_equal(net, before) and "facts_interface" not in net

    pf.create_interface(net, [("line", 0, 1), ("line", 1, 1)], max_p_mw=220)
    net.bus.loc[29, "min_vm_nminus1_pu"] = 0.975
    monitor = pf.Monitor(branches=[], buses=[29])
    by_hand = pf.evaluate(net, contingencies=pf.Contingencies(lost, security="preventive", monitor=monitor))
    assert plan.objective == pytest.approx(by_hand.objective, rel=1e-5)
    assert plan.objective > 1.001 * pf.evaluate(before).objective

    plan.save(tmp_path / "plan.json")
    study = pf.load_plan(tmp_path / "plan.json").study
    assert study.contingencies == outages and len(study.net.facts_interface) == 1
    assert study.net.bus.min_vm_nminus1_pu.dropna().to_dict() == {29: 0.975}


@pytest.mark.parametrize("suffix", ["con", "mon", "sub"])
def test_a_file_that_is_cut_short_is_refused_and_other_damage_never_crashes(net, folder, suffix):
    path = folder / f"case.{suffix}"
    whole = path.read_text()

    def refusal(text):
        path.write_text(text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                (pf.Monitor if suffix == "mon" else pf.Contingencies).read(
                    folder / f"case.{suffix.replace('sub', 'con')}", net
                )
        except pf.InputError as error:
            assert re.search(r"line \d", str(error))
            return True
        return False

    assert all(refusal(whole[:length]) for length in range(0, len(whole) - 2, 9))
    rng = np.random.default_rng(0)
    assert 50 < sum(refusal(damaged(whole, rng)) for _ in range(150)) < 150


def test_the_command_line_takes_the_files_by_their_suffixes(folder, capsys):
    (folder / "case.con").write_text("SINGLE BRANCH IN SUBSYSTEM 'North side'\nEND")
    (folder / "case.sub").rename(folder / "other.SUB")
    files = [str(folder / name) for name in ("case.con", "case.raw", "case.mon", "other.SUB")]
    options = ["--security", "preventive", "--emergency-rating", "rateB", "--max-devices", "0"]
    assert main(["allocate", *files, *options, "--save", str(folder / "plan.json")]) == 0
    study = pf.load_plan(folder / "plan.json").study
    assert study.objective.name == "redispatch" and len(study.contingencies.outages) == 4
    assert study.net.facts_interface.name.tolist() == ["export"]
    assert study.net.line.max_loading_percent_nminus1[0] == pytest.approx(110)

    assert main(["allocate", files[1], "--contingencies", files[0], "--save", files[0]]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert main(["allocate", files[1], files[0], "case.rop"]) == 2
    assert "Leave out case.rop" in capsys.readouterr().err
