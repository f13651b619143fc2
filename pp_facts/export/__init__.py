"""A plan as a file. Each is written beside its target and then renamed, so a failure leaves the earlier one whole.

- `plan_file.py`: JSON that `load_plan` opens again, with long series made small by `packing.py`.
- `workbook.py`: its tables, for Excel.
- `report.py`: one HTML page for those who decide. `decision.py` writes its first page, `case.py` the business case,
  `assumptions.py` what it rests on, and `pictures.py` its figures. `html.py` has the markup.
"""
