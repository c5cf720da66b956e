"""The columns of a tally, in which compiled code adds up the figures of a part or a candidate."""

# Extremes.
LOWEST_V = 0
HIGHEST_V = 1
HIGHEST_LOADING = 2

# Sums, from the power flow.
LOSS = 3
VIOLATION = 4
FAILED = 5  # flows that found no solution
TOO_MESHED = 6

# Sums, from the topology.
LOOPS = 7  # those that switches could open
CUT_OFF = 8  # unfed buses that are fed as stored
UNSERVED_KW = 9
UNFED = 10

# Sums, from the reliability analysis.
CUSTOMERS = 11
INTERRUPTIONS = 12
CUSTOMER_HOURS = 13
ENERGY_KWH = 14

FIRST_SUM = LOSS
TALLY_COLUMNS = 15
