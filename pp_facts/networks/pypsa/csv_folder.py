"""Reads the CSV folder that PyPSA exports, or a zip of it: `<table>.csv`, and `<table>-<series>.csv`."""

import re
import shutil
import tempfile
import unicodedata
import zipfile
import zlib
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from pp_facts.errors import InputError, listed, warn_user
from pp_facts.networks.pypsa.attributes import CONVERTED, default_of, is_read_as_series, is_result
from pp_facts.networks.pypsa.csv_file import as_numbers, read_cells
from pp_facts.networks.pypsa.sizes import check_bytes, check_csv_files
from pp_facts.networks.pypsa.tables import RawNetwork
from pp_facts.text import read_text

_WEIGHTS = ("objective", "weightings", "generators", "stores")
_LABELS = ("snapshot", "period", "timestep")
_WITHOUT_EFFECT = ("network", "snapshots", "investment_periods", "sub_networks", "shapes")


def folders_in(archive: zipfile.ZipFile) -> list[PurePosixPath]:
    """Those that hold a network."""
    return [path.parent for path in map(PurePosixPath, archive.namelist()) if path.name.lower() == "buses.csv"]


def read_zip(path: Path, encoding: str | None) -> RawNetwork:
    check_bytes(path.stat().st_size)
    with tempfile.TemporaryDirectory(prefix="pp_facts-") as scratch:
        try:
            with zipfile.ZipFile(path) as archive:
                _unpack(archive, Path(scratch))
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError, OSError) as fault:
            raise InputError(f"The archive is damaged, cut off or locked ({fault}). Pack it again.") from None
        return read_folder(Path(scratch), encoding, path.stem)


def _unpack(archive: zipfile.ZipFile, target: Path) -> None:
    folders = folders_in(archive)
    if len(folders) != 1:
        raise InputError(f"The archive has {len(folders)} files named buses.csv. Pack one network's folder.")
    members = {PurePosixPath(member.filename): member for member in archive.infolist()}
    wanted = {path.name: member for path, member in members.items() if path.parent == folders[0] and _is_csv(path.name)}
    check_csv_files({name: member.file_size for name, member in wanted.items()})
    for name, member in wanted.items():
        with archive.open(member) as source, (target / Path(name).name).open("wb") as file:
            shutil.copyfileobj(source, file)


def _is_csv(name: str) -> bool:
    return name.lower().endswith(".csv") and not name.startswith(".")


def read_folder(folder: Path, encoding: str | None, name: str) -> RawNetwork:
    files = {path.stem.lower(): path for path in sorted(folder.iterdir()) if _is_csv(path.name)}
    if "buses" not in files:
        raise InputError("It has no buses.csv. Pass the folder that network.export_to_csv_folder has written.")
    check_csv_files({path.name: path.stat().st_size for path in files.values()})
    raw = RawNetwork(name)
    if "network" in files:
        _read_name(raw, files["network"], encoding)
    keys = _read_snapshots(raw, files["snapshots"], encoding) if "snapshots" in files else [["now"], ["0"]]
    for table in files.keys() & CONVERTED.keys():
        _read_static(raw, table, files[table], encoding)
    for stem, path in files.items():
        table, _, attribute = stem.partition("-")
        if table not in CONVERTED:
            raw.other_files += [] if table in _WITHOUT_EFFECT else [path.name]
        elif attribute.endswith("-pw"):
            raw.piecewise.append((table, attribute.removesuffix("-pw")))
        elif is_read_as_series(table, attribute):
            if table not in raw.static:
                raise InputError(f"{path.name} is there, but {table}.csv is not. Export the network again.")
            raw.series[table, attribute] = _read_series(raw, table, attribute, path, encoding, keys)
        elif attribute:
            raw.unread.append((table, attribute))
    return raw


def _text(path: Path, encoding: str | None) -> str:
    return unicodedata.normalize("NFC", read_text(path, encoding))


def _word(header: str) -> str:
    return re.sub(r"\s+", "_", header.lower())


def _with_standard_headers(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    """In lower case, unless only the case tells two columns apart."""
    words = cells.columns.map(_word)
    cells = cells.set_axis(np.where(words.duplicated(keep=False), cells.columns, words), axis=1)
    if cells.columns.has_duplicates:
        doubled = listed(cells.columns[cells.columns.duplicated()])
        raise InputError(f"{path.name}, header line: the column {doubled} comes twice. Keep one.")
    return cells


def _read_name(raw: RawNetwork, path: Path, encoding: str | None) -> None:
    cells = read_cells(path.name, _text(path, encoding), lambda cell: _word(cell) in ("name", "pypsa_version"))
    for row in _with_standard_headers(path, cells).head(1).to_dict("records"):
        raw.name = row.get("name") or raw.name
        raw.version = row.get("pypsa_version", "")


def _read_snapshots(raw: RawNetwork, path: Path, encoding: str | None) -> list[list[str]]:
    """Returns the ways in which a series may label its rows: by position, or by time in older exports."""
    cells = read_cells(path.name, _text(path, encoding), lambda cell: _word(cell) in (*_WEIGHTS, *_LABELS, "name"))
    cells = _with_standard_headers(path, cells)
    if not len(cells):
        raise InputError(f"{path.name}, line 2: there is no snapshot. If the file is cut off, export it again.")
    numbers = as_numbers(path.name, cells[cells.columns.intersection([*_WEIGHTS, "period"])])
    if (lacking := numbers.isna().any(axis=1)).any():
        raise InputError(f"{path.name}, line {listed(cells.index[lacking])}: a value is missing. Fill it in.")
    unnamed = cells.drop(columns=numbers.columns)
    if unnamed.columns.empty:
        raise InputError(f"{path.name}, header line: there is no column 'snapshot'. Export the network again.")
    label = next((column for column in ("timestep", "snapshot") if column in cells), unnamed.columns[0])
    raw.snapshots = numbers.assign(**{"timestep" if "period" in numbers else "snapshot": cells[label]})
    positions = cells[""] if "" in cells else map(str, range(len(cells)))
    return [list(positions), list(cells[label])]


def _read_static(raw: RawNetwork, table: str, path: Path, encoding: str | None) -> None:
    def is_header(cell: str) -> bool:
        return _word(cell) == "name" or default_of(table, _word(cell)) is not None

    cells = _with_standard_headers(path, read_cells(path.name, _text(path, encoding), is_header))
    names = cells.pop("name" if "name" in cells else cells.columns[0])
    numeric = [column for column in cells if isinstance(default_of(table, column), float | bool)]
    cells = cells.drop(columns=[*numeric, ""], errors="ignore").join(as_numbers(path.name, cells[numeric]))
    if cells.index.empty:
        warn_user(f"{path.name}, line 2: it has no rows. If the file is cut off, export it again.")
    elif re.fullmatch(r"(?i)(grand )?(totals?|sum):?", names.iloc[-1]) and _ends_with_sums(cells[numeric]):
        raise InputError(f"{path.name}, line {cells.index[-1]}: it is the total of the rows above. Remove it.")
    raw.lines[table] = list(cells.index)
    raw.static[table] = cells.set_axis(names)


def _ends_with_sums(numbers: pd.DataFrame) -> bool:
    last = numbers.iloc[-1]
    return len(numbers) > 2 and bool((np.isclose(numbers.iloc[:-1].sum(), last) & (last != 0)).any())


def _read_series(
    raw: RawNetwork, table: str, attribute: str, path: Path, encoding: str | None, keys: list[list[str]]
) -> pd.DataFrame:
    names = raw.static[table].index
    # A spreadsheet may respell a name. One that could then be either of two components matches neither.
    spellings = names.map(_plain)
    respelt = dict(zip(spellings, names.where(~spellings.duplicated(keep=False), ""), strict=True))

    def component(cell: str) -> str:
        return cell if cell in names else respelt.get(_plain(cell), "")

    cells = read_cells(path.name, _text(path, encoding), lambda cell: bool(component(cell)), skipped=1)
    order = _in_order(path.name, cells.iloc[:, 0], keys)
    cells = cells.iloc[:, 1:].rename(columns=lambda cell: component(cell) or cell)
    if cells.columns.has_duplicates:
        doubled = listed(cells.columns[cells.columns.duplicated()])
        raise InputError(f"{path.name}, header line: the column {doubled} comes twice. Keep one.")
    remarks = [header for header in cells if header not in names and not cells[header].str.contains(r"\d").any()]
    raw.unread += [(table, f"{attribute} of {header}") for header in remarks]
    numbers = as_numbers(path.name, cells.drop(columns=remarks))
    may_be_empty = is_result(table, attribute) or np.isnan(float(default_of(table, attribute) or 0.0))
    if not may_be_empty and (lacking := numbers.isna().any(axis=1)).any():
        raise InputError(f"{path.name}, line {listed(cells.index[lacking])}: a value is missing. Fill it in.")
    return numbers.iloc[order]


def _plain(label: str) -> str:
    """The same for labels that differ only in their case, or in how a number is written."""
    word = _word(unicodedata.normalize("NFKC", label))
    try:
        return repr(float(word))
    except ValueError:
        return word


def _in_order(name: str, labels: pd.Series, keys: list[list[str]]) -> list[int]:
    """For each snapshot, the position of its row."""
    count = len(keys[0])
    if len(labels) != count:
        line = labels.index[min(count, len(labels) - 1)] if len(labels) else 1
        raise InputError(
            f"{name}, line {line}: it has {len(labels)} rows, and snapshots.csv has {count}. "
            "If one of them is cut off or missing, export the network again."
        )
    for key in keys:
        for wanted, found in ((key, list(labels)), (_in_one_spelling(key), _in_one_spelling(list(labels)))):
            if wanted == found:
                return list(range(count))
            position = {label: row for row, label in enumerate(found)}
            if len(position) == count and position.keys() == set(wanted):
                return [position[label] for label in wanted]
    is_stray = labels.duplicated() | ~labels.isin([*keys[0], *keys[1]])
    raise InputError(
        f"{name}, line {is_stray.idxmax()}: '{labels[is_stray.idxmax()]}' is repeated, or no snapshot of "
        "snapshots.csv. Label the rows alike in both."
    )


def _in_one_spelling(labels: list[str]) -> list[str]:
    """So that a date equals its midnight, and 1.0 equals 1."""
    times = pd.to_datetime(pd.Series(labels), format="ISO8601", errors="coerce", utc=True)
    return list(map(_plain, labels)) if times.isna().any() else times.astype(str).tolist()
