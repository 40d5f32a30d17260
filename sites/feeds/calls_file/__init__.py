"""The calls file: a row per visit to the queue, as CSV or a workbook."""
