"""Limits on size. docs/columns.md lists them for users."""

MAX_STEPS = 1_000_000
MAX_NODES = 1 << 22
# Node updates for a row: about a second to meet `tol`, seconds if `steps` asks, minutes in the paper's schemes.
MAX_REFINING_WORK = 1e9
MAX_ADAPTIVE_WORK = 1e10
MAX_PAPER_WORK = 5e11
# Numbers held for one lattice (512 MB).
MAX_LATTICE_WORDS = 1 << 26
MAX_GRID_POINTS = 50_000_000
MAX_LIST_LENGTH = 5_000
MAX_SURFACE_POINTS = 1_000_000
# For a contract. An action is a clause in one state at one time.
MAX_CLAUSES, MAX_STATES, MAX_CLAUSE_TIMES, MAX_ACTIONS = 10_000, 1_000, 20_000, 2_000_000
MAX_INTENSITY = 1_000.0
MAX_BUCKETS = 50
MAX_JUMPS = 1_000
MAX_MATURITY = 1_000.0
# A rate or yield times the maturity: e to this power is still far from overflow.
MAX_GROWTH = 100.0
# Anything larger is likely to be a percentage.
MAX_LOGNORMAL_SIGMA = 10.0
MAX_THREADS = 1_024
MIN_TOL = 1e-10
MAX_TOL = 0.1
# Products of two prices, and the far nodes of a lattice, must not overflow.
MAX_PRICE = 1e100
MIN_PRICE = 1e-100
# Files. A line and a cell are counted in characters.
MAX_LINE = 1 << 23
MAX_CELL = 1 << 22
MAX_COLUMNS = 16_384
SHEET_ROWS = 1_048_576
MAX_WORKBOOK_BYTES = 1 << 30
# What has to be parsed whole: JSON, or a workbook's parts other than its sheets.
MAX_HELD_BYTES = 1 << 26
MAX_NESTING = 8
MAX_STATEMENT_CELLS = 1 << 23

MAX_CURVE_BYTES = 1 << 22
# A saved fit: its size, and how many values and how many lists and objects it may hold.
MAX_SAVED_BYTES = 1 << 28
MAX_SAVED_VALUES = 1 << 25
MAX_SAVED_CONTAINERS = 1 << 20
