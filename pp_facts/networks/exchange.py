"""The grid operators' exchange formats, CGMES and UCTE, through pandapower's converters."""

import logging
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from pandapower import pandapowerNet

from pp_facts.errors import InputError, listed
from pp_facts.networks.exchange_limits import add_ucte_columns, set_cgmes_limits, set_ucte_limits
from pp_facts.networks.exchange_wind import CgmesWind, mark_ucte_wind
from pp_facts.text import read_bytes, read_text

CGMES_SUFFIXES = (".zip", ".xml", ".rdf")
UCTE_SUFFIXES = (".uct", ".ucte")
# The namespace of CGMES 3 stands within this many bytes of a file's start.
_CGMES_3 = b"iec.ch/TC57/CIM100"
_HEAD = 4096


def from_ucte(path: Path, encoding: str | None) -> pandapowerNet:
    # The converters are slow to import.
    from pandapower.converter.ucte.ucte_converter import UCTE2pandapower
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    text = read_text(path, encoding)
    if "##N" not in text:
        raise InputError(f"{path} has no block of nodes, ##N. Is it a UCTE-DEF file?")
    # The converter opens the file in the system's encoding, and its columns count characters.
    with tempfile.TemporaryDirectory() as folder, _converter_errors(path):
        plain = Path(folder) / "grid.uct"
        plain.write_bytes(text.encode("ascii", "replace"))
        parser = UCTEParser(str(plain))
        parser.parse_file()
        converter = UCTE2pandapower(slack_as_gen=True)
        converter.clip_small_x_values = False  # as in pandapower's from_ucte; older versions lack the argument
        add_ucte_columns(converter.net)
        net = converter.convert(parser.get_data())
    set_ucte_limits(net)
    mark_ucte_wind(net)
    return net


def from_cgmes(paths: list[Path], encoding: str | None) -> pandapowerNet:
    """From all files of one model, its boundary set included. A folder stands for the files in it."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim as convert

    files = [file for path in paths for file in (_model_files(path) if path.is_dir() else [path])]
    if others := [str(file) for file in files if file.suffix.lower() not in CGMES_SUFFIXES]:
        raise InputError(f"Only CGMES comes in several files, and {listed(others)} is no .zip or .xml. Name one net.")
    for file in files:
        read_bytes(file)  # the converter passes over a file that it cannot read
    version = "3.0" if any(map(_is_version_3, files)) else "2.4.15"
    wind = CgmesWind()
    with _converter_errors(paths[0]):
        net = convert([str(file) for file in files], encoding=encoding, cgmes_version=version, **wind.converter_options)
    if not len(net.bus):
        raise InputError(f"{listed(paths)} holds no CGMES grid. Name its EQ, TP and SSH profiles and its boundary set.")
    set_cgmes_limits(net)
    wind.mark(net)
    return net


def _model_files(folder: Path) -> list[Path]:
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in CGMES_SUFFIXES)
    if not files:
        raise InputError(f"The folder {folder} has no CGMES files (.zip or .xml). Name the net's file.")
    return files


def _is_version_3(file: Path) -> bool:
    with file.open("rb") as stream:
        return _has_namespace(stream, file.name)


def _has_namespace(stream: IO[bytes], name: str) -> bool:
    if not name.lower().endswith(".zip"):
        return _CGMES_3 in stream.read(_HEAD)
    with zipfile.ZipFile(stream) as archive:
        return any(_has_namespace(archive.open(member), member) for member in archive.namelist())


class _Errors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage().strip().splitlines()[0][:200])


@contextmanager
def _converter_errors(path: Path) -> Iterator[None]:
    """The converters log what they fail to convert, and go on. That becomes one warning."""
    errors = _Errors()
    logging.getLogger().addHandler(errors)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # pandas, about the converters' own code
            yield
    finally:
        logging.getLogger().removeHandler(errors)
    if errors.messages:
        found = listed(dict.fromkeys(errors.messages), 3)
        warnings.warn(f"pandapower's converter may have left out parts of {path}: {found}", stacklevel=1)
