"""A plan for people outside Python: a report and a workbook."""
