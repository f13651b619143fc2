"""Other programs' text files, as plain records. Nothing in a file is ever run, and an error names its line.

These readers lie below the study, which takes its outages, monitored limits and scenarios from them. What makes a net
of a file is in `networks/`.
"""
