"""When the site is built: fills in the command line's own help, and shows defaults by their values."""

import os
import re
import subprocess
import sys
from html import escape

from pp_facts.elements.recent_prices import LOSS_PRICE
from pp_facts.explore.comparison import _PAPER_METHODS
from pp_facts.grid.commitment import AS_SET
from pp_facts.operation.contingencies import CORRECTIVE

PLACEHOLDER = "{{ pp-facts allocate --help }}"
# A signature is read from the source, where these defaults have names that a user cannot import.
DEFAULTS = {
    "AS_SET": repr(AS_SET),
    "CORRECTIVE": repr(CORRECTIVE),
    "DEFAULT_ECONOMICS": "Economics()",
    "LOSS_PRICE": repr(LOSS_PRICE),
    "_PAPER_METHODS": repr(_PAPER_METHODS),
}


def on_page_content(html: str, **_: object) -> str:
    return re.sub(rf">({'|'.join(DEFAULTS)})<", lambda found: f">{escape(DEFAULTS[found[1]])}<", html)


def on_page_markdown(markdown: str, **_: object) -> str:
    if PLACEHOLDER not in markdown:
        return markdown
    command = [sys.executable, "-m", "pp_facts", "allocate", "--help"]
    return markdown.replace(
        PLACEHOLDER, subprocess.check_output(command, text=True, env=os.environ | {"COLUMNS": "90"})
    )
