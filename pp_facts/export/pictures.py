"""The report's pictures, as images inside the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from pp_facts import plotting
from pp_facts.analysis.plan import AnalysedPlan
from pp_facts.export.assumptions import can_be_studied
from pp_facts.export.blocks import (
    Block,
    Paragraph,
    Picture,
)
from pp_facts.results.summary import kind_name

# On a larger grid, a device is too small to see.
_BUSES_IN_SIGHT = 60
_MOST_CLOSE_UPS = 8
# matplotlib's font and layout do for the letters before this one: Latin, Greek and Cyrillic.
_FIRST_OTHER_SCRIPT = "\u0530"


def can_draw() -> bool:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        return False
    return True


def as_image(picture: Picture) -> str:
    """A PNG as a data URL. With names in another script it is an SVG, whose text the browser has a font for."""
    # Not through pyplot, which would open a window or show the figure in a notebook.
    from matplotlib import rc_context
    from matplotlib.collections import Collection
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    figure = Figure(picture.size, layout="constrained")
    picture.draw(figure.subplots(1, picture.columns))
    letters = {sign for text in figure.findobj(Text) for sign in text.get_text() if sign.isalpha()}
    is_vector = max(letters, default="") >= _FIRST_OTHER_SCRIPT
    for collection in figure.findobj(Collection):
        collection.set_rasterized(is_vector)  # thousands of branches
    image = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none", "svg.hashsalt": "pp_facts"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="svg" if is_vector else "png", dpi=130)
    return f"data:image/{'svg+xml' if is_vector else 'png'};base64,{base64.b64encode(image.getvalue()).decode()}"


def _telling_state(plan: AnalysedPlan) -> int:
    """A state that stays infeasible, or one that the plan mends, or else the one where all its devices gain most."""
    before = plan.before.states
    after = plan.after.states
    for states in (after, before):
        if not states.feasible.all():
            return int(states.feasible.argmin())
    gains = plan._details.sign * (before.value - after.value) * after.hours
    has_all_devices = after.year >= max(plan._solved.build_years, default=0)
    return int(np.where(has_all_devices, np.nan_to_num(gains.to_numpy()), -np.inf).argmax())


def the_grid(plan: AnalysedPlan) -> Iterator[Block]:
    if not can_draw():
        return
    if not can_be_studied(plan):
        yield Paragraph("The grid is not shown: the plan came from a file, which cannot hold its objective's code.")
        return
    k = _telling_state(plan)
    states = plan.after.states
    where = f" in the state “{states.index[k]}”" if len(states) > 1 else ""
    if first_year := plan._details.first_year:
        where += f", in {first_year + states.year.iloc[k]}"
    if len(plan.devices):
        shown = "How heavily each branch is loaded" if plan.feasible else "The limits that are broken"
        yield Picture(lambda ax: plotting.plot_plan(plan, ax, state=k), f"{shown}{where}.", (10, 5.2), 2)
        yield from _close_ups(plan, k)
    else:
        yield Picture(lambda ax: plotting.plot_grid(plan, ax, state=k), f"The grid as it stands{where}.", (10, 5.2))
    if not plan.feasible:
        return
    if not plan._details.money:
        yield Picture(lambda ax: plotting.plot_voltages(plan, ax, state=k), f"Bus voltages{where}.", (10, 3.2))
        return
    caption = f"The price of power at each bus{where}. Congestion drives the prices apart."
    yield Picture(lambda ax: plotting.plot_prices(plan, ax, state=k), caption, (10, 3.2))
    is_long = plan._solved.states.problem.is_long
    if not (is_long or plan._solved.study.objective.is_scheduled):  # a long one would be solved again for it
        caption = "Who gains, before the investment. A load without a bid counts only with what it pays."
        yield Picture(lambda ax: plotting.plot_surplus(plan, ax), caption, (10, 3.2))


def _close_ups(plan: AnalysedPlan, k: int) -> Iterator[Block]:
    if len(plan._solved.study._net.bus) <= _BUSES_IN_SIGHT:
        return
    for row in plan.devices.head(_MOST_CLOSE_UPS).itertuples():
        draw = partial(plotting.plot_plan, plan, state=k, around=(row.et, row.element))
        yield Picture(draw, f"Around the {kind_name(row.kind)} at {row.site}.", (10, 4.2), 2)
