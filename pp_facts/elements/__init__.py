"""The device tables: what a device is, and how a net holds one.

A kind of device is declared once, as columns and as the controls that it consists of. Everything else reads that.

- `control_models.py` has the physics, and `kinds.py` the kinds that are made of it.
- `create.py` adds a row, `tables.py` reads and checks rows, and `anchors.py` keeps them with their elements.
- `prices.py` and `recent_prices.py` say what a kind costs.
- `market.py` writes bids, wind farms and contracts into pandapower's own tables.
- `import_notes.py` keeps what an importer assumed, each as the record of `finding.py`.
"""
