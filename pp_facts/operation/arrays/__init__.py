"""The kernels' arrays for a table of states.

`builder.build` shows the whole construction on one screen, and returns a `ProblemData` (`data.py`):

1. `topology.py`: which branches, islands and injections are in service in each state.
2. `segments.py`: each injection's range as bid segments, which are the variables of the dispatch.
3. What a study adds: a stressed copy of the grid for a loading margin (`margin.py`), the variables by which a transfer
   or the load grows (`growth.py`), and demand that follows the voltage (`dependence.py`).

`powers.py` leads back, from solved segments to the power of each injection.
"""
