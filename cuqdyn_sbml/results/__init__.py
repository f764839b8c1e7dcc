"""The result types, their storage, tables, figures and page."""
