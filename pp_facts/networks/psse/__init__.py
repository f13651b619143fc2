"""PSS/E's cases as nets, and nets as RAW files.

1. `formats/psse/` parses the file.
2. `read.py` builds the net. `buses.py` adds the buses, loads and machines; `lines.py`, `shunts.py` and
   `transformers.py` (with `three_winding.py` and `taps.py`) the passive elements;
   `links.py` the DC lines; and `devices.py` the FACTS devices.
3. `audit.py` names the records that are left out, and holds the net against the voltages that the file stores.

`write.py` is the way back, into a `raw_file.py`: `stand_ins.py` takes the devices out, and `write_branches.py` and
`write_shunts.py` add their records.
"""

from pp_facts.networks.psse.read import from_psse
from pp_facts.networks.psse.write import to_psse

__all__ = ["from_psse", "to_psse"]
