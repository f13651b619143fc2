"""PSS/E's text files.

A case, RAW or RAWX, is parsed by the library powerio, in `case.py`. Alone, that reads a truncated file as a smaller
grid, finds no branch where the sections' ends have no comments, names no line in an error, and lacks the records of
converters and FACTS devices. So `raw.py` and `rawx.py` first cut the file into the records of `records.py`.

The files of a contingency analysis name elements of a net, which `directory.py` finds. `statements.py` cuts them into
words, for `subsystems.py` (.sub), `outages.py` (.con) and `monitored.py` (.mon).
"""
