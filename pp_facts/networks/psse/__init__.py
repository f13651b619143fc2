"""PSS/E's cases as nets, and nets as RAW files.

1. `formats/psse/` parses the file.
2. `read.py` builds the net. `buses.py` adds the buses, loads and machines; `lines.py`, `transformers.py` and
   `shunts.py` the passive elements; `links.py` the DC lines; and `devices.py` the FACTS devices.
3. `audit.py` names the records that are left out, and holds the net against the voltages that the file stores.

`write.py` is the way back, with `write_branches.py` and `raw_file.py`.
"""

from pp_facts.networks.psse.read import from_psse
from pp_facts.networks.psse.write import to_psse

__all__ = ["from_psse", "to_psse"]
