"""Fills in the command line's own help when the site is built."""

import os
import subprocess
import sys

PLACEHOLDER = "{{ pp-facts allocate --help }}"


def on_page_markdown(markdown: str, **_: object) -> str:
    if PLACEHOLDER not in markdown:
        return markdown
    command = [sys.executable, "-m", "pp_facts", "allocate", "--help"]
    return markdown.replace(
        PLACEHOLDER, subprocess.check_output(command, text=True, env=os.environ | {"COLUMNS": "90"})
    )
