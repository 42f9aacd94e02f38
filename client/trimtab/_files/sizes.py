"""How large a file may be. What passes a limit is refused before it is parsed."""

# Of a file, and of a workbook once it is unpacked.
MOST_BYTES = 256 << 20
# As many jobs as a server takes unless told otherwise, and some rows for titles and totals.
MOST_ROWS = 2_000_100
MOST_CELLS = 20_000_000
