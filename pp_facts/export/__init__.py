"""A plan as a file. Each is written beside its target and then renamed, so a failure leaves the earlier one whole.

- `plan_file.py`: JSON that `load_plan` opens again, with long series made small by `packing.py`.
- `report.py`: one HTML page for those who decide.
- `workbook.py`: the same for Excel, with the plan's tables in full.

Both write the `blocks.py` that the other files yield. `verdict.py` has the first sentence, and `decision.py` the first
page. `sections.py` lists the rest: `case.py` has the business case, `assumptions.py` what it rests on, and
`pictures.py` the figures.
"""
