"""The columns of BalancedModel.nodes. Powers are drawn, per unit.

The lanes read four columns at a time, so their order matters.
"""

NET_P = 0
NET_Q = 1
MIN_V = 2  # negative where the voltage is not watched
MAX_V = 3

LOAD_P = 4
LOAD_Q = 5
GENERATION_P = 6  # fed in
GENERATION_Q = 7

STORAGE_P = 8
STORAGE_Q = 9
SHUNT_P = 10  # at 1 pu
SHUNT_Q = 11

Z_SHARE_P = 12  # the share of the net power that is a constant impedance
Z_SHARE_Q = 13
I_SHARE_P = 14  # and that is a constant current
I_SHARE_Q = 15

COUNT = 16
