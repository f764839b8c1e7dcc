"""The page and the workbook."""
