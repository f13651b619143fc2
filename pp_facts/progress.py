"""The progress bars of a long run."""

import sys
from typing import Any


def bar_options(progress: bool | None, is_long: bool = False) -> dict[str, Any]:
    """For tqdm. By default a bar shows in a terminal or a notebook.

    It waits for a second, unless it is asked for or the work is known to be long.
    """
    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    is_shown = is_watched if progress is None else progress
    return {"leave": False, "delay": 0.0 if progress or is_long else 1.0, "disable": not is_shown}
