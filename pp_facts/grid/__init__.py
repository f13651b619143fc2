"""From a pandapower net to the kernels' arrays, and from results back to the net.

A net has some thirty kinds of element, and the kernels know only nodes, two-ports, units and controls. pandapower's own
conversion (`seams.py`) makes the nodes and two-ports, so every element means here what it means there. What it cannot
model is refused (`checks.py`), and what is doubtful is reported (`findings.py`).

1. `arrays.py` holds the result, a `Grid`. `study_grid.py` adds the net's own power flow and a study's voltage limits.
   `areas.py` says which buses lie together.
2. Branches: `two_port.py`, `ratings.py`, `rating_sets.py`, `topology.py`. Their flows: `flows.py`.
   What a scenario leaves in service: `planned_outage.py`.
3. Injections: `injections.py`, with `costs.py`, `commitment.py`, `capability.py`, `demand.py`, `dependence.py` and
   `slacks.py`.
4. Controls: `controls.py` for our devices, `pandapower_facts.py` for pandapower's, `equipment/` for taps and shunts.
5. The way back: `powerflow/` solves a net with devices, and `adapter/` turns them into stock elements.
"""
