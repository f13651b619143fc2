import sys

import openpyxl
import pandas as pd
import pytest

import pp_facts as pf
from tests.results.test_summary import plan_of


def sheets_of(plan, folder):
    plan.to_excel(folder / "plan.xlsx")
    return pd.read_excel(folder / "plan.xlsx", sheet_name=None)


def test_figures_are_numbers_and_names_are_text(tmp_path):
    plan = plan_of("cost")
    sheets = sheets_of(plan, tmp_path)
    pd.testing.assert_frame_equal(sheets["Devices"], plan.devices, check_dtype=False)
    assert sheets["Business case"].set_index("figure").value["npv"] == pytest.approx(plan.business_case.npv)
    assert list(sheets["States with"].state) == ["=1+1", "{=2}"]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert "f" not in {cell.data_type for sheet in book for row in sheet.rows for cell in row}


@pytest.mark.parametrize("case", ["transfer", "custom", "mended", "nothing"])
def test_every_kind_of_plan_also_from_a_file(case, tmp_path):
    plan_of(case).save(tmp_path / "plan.json")
    summary = sheets_of(pf.load_plan(tmp_path / "plan.json"), tmp_path)["Summary"].set_index("item").value
    assert summary["with the plan"] == pytest.approx(plan_of(case).objective)


def test_an_infeasible_plan_lists_violations_and_no_devices_to_build(tmp_path):
    sheets = sheets_of(plan_of("infeasible"), tmp_path)
    assert "Devices" not in sheets and "Business case" not in sheets
    assert (sheets["Violations with"].shortfall > 0).all()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    with pytest.raises(ImportError, match=r"pp_facts\[excel\]"):
        plan_of("cost").to_excel(tmp_path / "plan.xlsx")


def test_a_sheet_that_is_too_long_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr("pp_facts.export.workbook._MOST_ROWS", 5)
    plan = plan_of("cost")
    sheets = sheets_of(plan, tmp_path)
    parts = [table for name, table in sheets.items() if name.startswith("Business case")]
    assert [len(part) for part in parts] == [5, 5, 4]
    assert pd.concat(parts).figure.tolist() == plan.business_case.summary().index.tolist()
