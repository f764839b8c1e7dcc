"""Limits on input, far above real use. docs/input.md states them."""

FILE_BYTES = 256 * 2**20
YAML_BYTES = 2**20
ARCHIVE_BYTES = 512 * 2**20
ARCHIVE_MEMBERS = 10_000
XML_DEPTH = 200
FORMULA_DEPTH = 100
FORMULA_CHARACTERS = 50_000
FORMULA_TERMS = 200_000
TABLE_ROWS = 1_000_000
TABLE_COLUMNS = 10_000
SUBMODELS = 2_000
REPLICATES = 100_000
PERIODS = 5_000  # of one experiment: each costs a restart of the solver, and 1,000 take about half a minute
