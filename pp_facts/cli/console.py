"""What the command line prints. The library's advice names keywords, which become options here."""

import re
import sys

FAILED = 1
BAD_INPUT = 2
INFEASIBLE = 3
INTERRUPTED = 130

_AS_OPTIONS = {
    r"decimal='\.' or decimal=',' in Scenarios\.read": "--decimal . or --decimal ,",
    r"dayfirst=True or dayfirst=False in Scenarios\.read": "--dayfirst or --monthfirst",
    r"as subsystems=": "as --subsystems",
    r"Pass length_unit": "Pass --length-unit",
    r"with sheet=": "with --sheet",
    r"encoding='(\w+)'": r"--encoding \1",
    r"pass the file's encoding": "pass --encoding",
    r'Candidates\(kind, et="(\w+)"\)': r"--et \1",
    r"Candidates\(kind, sites=\.\.\.\)": "--sites",
    r'\bmethod="(\w+)"': r"--method \1",
    r'\bcontingencies="(\w+)"': r"--contingencies \1",
    r'\bcontrols="(\w+)"': r"--controls \1",
    r'pass\s+waive="unsecurable" to Contingencies': "pass --waive unsecurable",
    r"a narrower monitor=": "--monitor flows",
    r'\bmonitor="(\w+)"': r"--monitor \1",
    r'\bobjective="(\w+)"': r"--objective \1",
    r"list the outages": "list the outages, as in --contingencies line:3,gen:0",
    r'use the objective "losses" or "loadability"': "use --objective losses or --objective loadability",
    r"more devices, wider ranges or a larger budget": "more --max-devices, a wider --range or a larger --budget",
    r"\bshedding_price\b": "--shedding-price",
    r"economics=Economics\.recent\(\)": "--prices recent",
    r"\blifetime_years=": "--life ",
    r"\bstaged=True": "--staged",
    r"With a violation_price": "With a --violation-price",
    r"\btime_limit of\b": "--time-limit of",
    r'With a schedule, "redispatch"': "With a schedule, --objective redispatch",
    r"Raise max_vcpi, or lift it with None": "Raise --max-vcpi, or lift it with --max-vcpi none",
    r"\bpp_facts\.check\b": "pp-facts check",
    r"more, in \.violations": "more, which --excel lists",
}
_PLAIN_SIGNS = {"→": "->", "×": "x", "−": "-"}


def with_options(text: str) -> str:
    for keyword, option in _AS_OPTIONS.items():
        text = re.sub(keyword, option, text)
    return text


def tell(level: str, message: object) -> None:
    """One error or warning."""
    print(f"pp-facts: {level}: {with_options(str(message))}", file=sys.stderr)


def show(text: str) -> None:
    """A result, in signs that the console has."""
    for sign, plain in _PLAIN_SIGNS.items():
        if not sign.encode(sys.stdout.encoding or "utf-8", "ignore"):
            text = text.replace(sign, plain)
    print(with_options(text), flush=True)
