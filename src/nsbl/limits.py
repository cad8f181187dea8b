"""Limits on input, set well above real use so that a slip is refused instead of hanging."""

PROBLEM_FILE_BYTES = 1_000_000
DATA_FILE_BYTES = 2_000_000_000
EQUATION_CHARACTERS = 500_000
NESTING = 40
EXPRESSION_SIZE = 20_000  # numbers, names and operations, with the helpers written out
EXPONENT = 100
STATES = 24
CERTAIN_STATES = 200  # with no process noise and every start given, no covariance is carried
LINES = 2000  # with the indexed ones written out
ALGEBRAIC = 200  # unknowns; and of those, the most that are fixed by nonlinear constraints:
NONLINEAR_ALGEBRAIC = 24
EVENTS = 100
FIRINGS = 1000  # of events between two rows
PAST_VALUES = 60
TABLE_POINTS = 10_000
DOSES = 100_000  # in one subject's record, with ADDL written out
CANDIDATE_DEGREE = 20
QUESTIONABLE = 200
SUBSTEPS = 1024
DRAWS = 1_000_000
SIMULATED_ROWS = 50_000_000
DISCOVERED_ARGUMENTS = 8  # of one discover(...): the terms to try grow as their cube
