import datetime

import pandas as pd
import pytest

from pp_facts.errors import InputError
from pp_facts.studies.scenarios import Scenarios, as_scenarios

CLEAN = "name,hours,load_scale,load.Süd.p_mw\nnight,6,0.5,1200.5\nday,18,1,80\n"
GERMAN = CLEAN.replace(",", ";").replace("0.5", "0,5")
EXPECTED = Scenarios(
    {"name": ["night", "day"], "hours": [6, 18], "load_scale": [0.5, 1], "load.Süd.p_mw": [1200.5, 80]}
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "states.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Scenarios.read(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace("1200", "1.200").replace(";0,5", ";50 %"),
        GERMAN.replace("1200", "1\xa0200"),
        "sep=;\n" + GERMAN,
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        "Study of 2030, draft\nYear,2030\n\n" + CLEAN.replace("\nday", "\n,,,\n\nday") + "# the end\n",
        CLEAN.replace("name,hours,load_scale", " Name , HOURS ,Load Scale").replace("\n", ",\n"),
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content) == EXPECTED


def test_a_code_page_is_never_assumed_in_silence(read):
    with pytest.warns(UserWarning, match="line 1, is not UTF-8"):
        assert read(CLEAN.encode("cp1252")) == EXPECTED
    assert read(CLEAN.encode("cp850"), encoding="cp850") == EXPECTED


def test_excel(tmp_path):
    path = tmp_path / "states.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["draft"]}).to_excel(book, sheet_name="Notes")
        EXPECTED.to_frame().to_excel(book, sheet_name="A", startrow=2, startcol=1, index=False)
    assert as_scenarios(path) == EXPECTED
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        pd.DataFrame({"date": [datetime.date(2030, 2, 1)], "time": ["18:00"]}).to_excel(book, sheet_name="B")
    with pytest.raises(InputError, match="sheets A, B"):
        Scenarios.read(path)
    assert Scenarios.read(path, sheet="B").names == ["2030-02-01 18:00"]


@pytest.mark.parametrize(
    "stamp",
    ["2030-01-31T18:00:00+01:00", "31.01.2030 18:00", "1/31/30 6:00 PM", "31/01/2030 18:00", "31 Jan 2030 18:00"],
)
def test_date_spellings(read, stamp):
    assert read(f"Timestamp;load_scale\n{stamp};1\n").names == ["2030-01-31 18:00"]


def test_options_settle_what_is_ambiguous(read):
    dates, numbers = "time,load_scale\n01/02/2030,1\n", "name;load.0.p_mw\na;1.234\n"
    with pytest.raises(InputError, match=r"row 2: the date '01/02/2030'.*dayfirst="):
        read(dates)
    assert [read(dates, dayfirst=first).names[0] for first in (True, False)] == ["2030-02-01", "2030-01-02"]
    with pytest.raises(InputError, match=r"'1.234' .*row 2.*decimal="):
        read(numbers)
    assert [read(numbers, decimal=mark).to_frame().iloc[0, -1] for mark in ".,"] == [1.234, 1234]


def test_repeated_and_missing_times_are_pointed_out(read):
    def hours(*clock):
        return "time,load_scale\n" + "".join(f"2030-10-27 {hour:02}:00,1\n" for hour in clock)

    with pytest.warns(UserWarning, match="row 4 repeats"):
        assert read(hours(1, 2, 2, 3)).names[2] == "2030-10-27 02:00 (2)"
    with pytest.warns(UserWarning, match="gap before row 5"):
        read(hours(1, 2, 3, 9))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("18", "-18"), "row 5: 'hours' is negative"),
        (CLEAN.replace(",1,80", ""), "'load_scale' has no value in row 3"),
        (CLEAN.replace("80", "80 MW"), "row 3: '80 MW' is not a finite number"),
        (CLEAN.replace("1200.5", "1200,5"), "Row 2 has more values"),
        (GERMAN.replace("80", "80.5"), "mix decimal marks"),
        (CLEAN.replace("hours", "load_scale"), "load_scale more than once"),
        (CLEAN + "Total,24,1.5,1280.5\n", "row 4: this looks like a total"),
        ("time,load_scale\n2030-02-30,1\n", "row 2: '2030-02-30' is not a date"),
        ("1,2\n3,4\n", "No header row"),
        ("", "No header row"),
    ],
)
def test_refusals_name_the_file_and_row(read, content, message):
    with pytest.raises(InputError, match=rf"states\.csv: .*{message}"):
        read(content)
