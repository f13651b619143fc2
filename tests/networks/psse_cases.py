"""A small case with a record of every kind that becomes part of a net, in each version of the format."""

import json
import warnings

import pp_facts as pf

_SECTIONS = """bus load fixshunt generator acline sysswd transformer area twotermdc vscdc impcor ntermdc msline zone
iatransfer owner facts swshunt gne indmach"""
ORDER = _SECTIONS.split()

# In the layout of version 33.
CASE = {
    "bus": [
        "101,'NORTH, A/1',230,3,1,1,1,1,0,1.08,0.92,1.12,0.88",
        "102,'NA',230,2,1,1",
        "103,'007',230,1,1,2",
        "204,'SOUTH',110,1,2,3",
        "205,'WORKS',20,1,2,3",
        "206,'TOWN',110,1,2,3",
        "207,'DEAD',110,4,2,3",
    ],
    "load": [
        "103,'1',1,,,90,20",
        "204,'A',1,,,30,10",
        "204,'B',0,,,500,100",
        "205,'1',1,,,10,2",
        "206,'1',1,,,40,10",
        "207,'1',1,,,5,1",
    ],
    "fixshunt": ["103,'1',1,0.5,12"],
    "generator": [
        "101,'G1',0,0,150,-150,1.03,0,200,0,1,0,0,1,1,100,300,0",
        "102,'2',40,0,60,-60,1.02,0,100,0,1,0,0,1,1,100,120,10",
        "102,'7',20",
    ],
    "acline": [
        "101,102,'1',0.01,0.08,0.1,200,220,240,0,0,0,0,1,1,50",
        "101,-103,'1',0.02,0.12,0.12,150,165,180,0,0,0,-0.05,1,1,80",
        "101,103,'B2',0.02,0.12,0.12,150,165,180",
        "102,103,'1',0.01,1.0D-1,0.1",
        "204,206,'1',0.03,0.15,0.02,100,110,120",
        "206,207,'1',0.03,0.15,0.02",
    ],
    "transformer": [
        # Low side first, in kV and on its own base, with a tap changer and a magnetising branch.
        "206,102,0,'1',2,2,1,0.002,-0.01,2,'T1',1\n0.004,0.12,80\n112.75,110,5,80,90,100,1,206,121,99,1.1,0.9,17,0\n225,230",
        "204,103,205,'1',1,1,1,0,0,2,'T2',1\n0.002,0.1,100,0.003,0.25,100,0.004,0.2,100\n"
        "1.025,0,0,100,120,130,1,204,1.1,0.9,1.1,0.9,33,0\n0.99,0,0,120,150,150\n1.01,0,30,30,33,36",
    ],
    "area": ["2,0,0,10,'THE SOUTH'"],
    "swshunt": ["206,1,0,1,1.05,0.95,0,100,'',14,1,-10,2,5,3,2"],
}


def _inserted(line, position, *values):
    fields = line.split(",")
    return ",".join([*fields[:position], *values, *fields[position:]]) if len(fields) > position else line


def _in_version(section, record, version):
    lines = record.split("\n")
    more_ratings = ["0"] * 9
    if section == "bus" and version == 32:
        return record.removesuffix(",1.08,0.92,1.12,0.88")
    if section == "acline" and version >= 34:
        return _inserted(_inserted(record, 9, *more_ratings), 6, "''")
    if section == "transformer" and version >= 34:
        windings = [_inserted(line, 8, *["0"] * (version - 34)) for line in lines[2:]]
        return "\n".join([*lines[:2], *(_inserted(line, 6, *more_ratings) for line in windings)])
    if section == "generator" and version == 35:
        return _inserted(record, 8, "0")
    if section == "swshunt" and version == 35:
        for position, value in ((14, "1"), (12, "1"), (10, "1"), (7, "0"), (1, "'1'")):
            record = _inserted(record, position, value)
    return record


def raw(version=33, case=CASE, **more):
    """No section's end has a comment. `more` are further records, by section."""
    lines = [f"0,100,{version},0,1,50", "a title", ""] + ["0"] * (version >= 34)
    for section in ORDER[: -1 if version == 32 else None]:
        if section != "sysswd" or version >= 34:
            records = [*case.get(section, []), *more.get(section, [])]
            lines += [*(_in_version(section, record, version) for record in records), "0"]
    return "\n".join([*lines, "Q", ""])


def rawx():
    """Two buses, and the generator's limits left to their defaults."""
    tables = {
        "caseid": ("ic sbase rev basfrq", [0, 100.0, 35, 50.0]),
        "bus": ("ibus name baskv ide", [[1, "A", 110.0, 3], [2, "B", 110.0, 1]]),
        "load": ("ibus loadid stat pl ql", [[2, "1", 1, 50.0, 0.0]]),
        "generator": ("ibus machid pg vs qt", [[1, "X", 0.0, 1.0, None]]),
        "acline": ("ibus jbus ckt rpu xpu bpu rate1", [[1, 2, "1", 0.0, 0.2, 0.0, 80.0]]),
        "facts": ("name ibus jbus mode vset shmx", [["S", 2, 0, 1, 1.0, 30.0]]),
    }
    network = {name: {"fields": fields.split(), "data": data} for name, (fields, data) in tables.items()}
    return json.dumps({"network": network}, indent=1)


def read(folder, text, name="case.raw", **options):
    (folder / name).write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # `check` has the same
        return pf.networks.from_psse(folder / name, **options)


def findings(net):
    return " ".join(pf.check(net).finding)


def damaged(text, rng):
    """With one fault of those that editing and copying make."""
    lines = text.split("\n")
    k = rng.integers(len(lines))
    at = rng.integers(len(lines[k]) + 1)
    sign = rng.choice([*"0-9,' /x.", "1e999", "nan", "END", ",0,", ",-1,"])
    edits = [[], [lines[k]] * 2, [lines[k][:at]], [lines[k][:at] + sign + lines[k][at + rng.integers(3) :]]]
    return "\n".join([*lines[:k], *edits[min(rng.integers(6), 3)], *lines[k + 1 :]])
