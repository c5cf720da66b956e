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
HUNTING = 7  # tap controls that never settle
# Sums, from the topology.
LOOPS = 8  # those that switches could open
CUT_OFF = 9  # unfed buses that are fed as stored
UNSERVED_KW = 10
UNFED = 11
# Sums, from the reliability analysis.
CUSTOMERS = 12
INTERRUPTIONS = 13
CUSTOMER_HOURS = 14
ENERGY_KWH = 15

FIRST_SUM = LOSS
FIRST_OF_STATE = LOOPS  # from here on, the figures are the same in every snapshot
TALLY_COLUMNS = 16
