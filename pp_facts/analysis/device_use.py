"""What each new device does in each state, in Mvar: the capacity that the state requires of it."""

import numpy as np
import pandas as pd

from pp_facts.analysis.evaluation import Evaluation
from pp_facts.grid.controls import setting_sizes
from pp_facts.investment.cost_model import mvar_factor


def device_use_table(evaluation: Evaluation) -> pd.DataFrame:
    """A row a state, and a column a part of a device. A loading margin's stressed copy counts with its state."""
    grid = evaluation._states.grid
    controls = evaluation._solution.new_controls
    sizes = setting_sizes(controls).max(axis=1)
    columns = {}
    parts = [(device, part) for device in evaluation._devices for part in device.parts]
    for position, (device, part) in enumerate(parts):
        name = f"{device.kind.title} at {grid.label(device.et, device.element)}"
        if len(device.parts) > 1:
            name += ", series" if part.series else ", shunt"
        own = controls[:, 0, position]
        size = sizes[:, position] if part.model.rated_by_size else 1.0
        current = np.abs(own["current"]) ** part.model.current_exponent
        columns[name] = mvar_factor(grid, part.model, own["site"]) * current * size
    return pd.DataFrame(columns, pd.Index(evaluation._states.names, name="state"))
