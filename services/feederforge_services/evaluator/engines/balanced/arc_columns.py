"""The columns of BalancedModel.arcs. An arc is an edge, seen from the bus that it feeds:

    parent -- ideal ratio --+-- z --+-- child
                           far     near   (shunts)

The lanes read four columns at a time, so their order matters.
"""

R = 0
X = 1
GAIN = 2  # the squared ratio, times the squared voltage of a parent that is a source

NEAR_P = 4  # the power that a shunt draws at 1 pu
NEAR_Q = 5
FAR_P = 6
FAR_Q = 7

NEAR_LOADING = 8  # turns a squared current into a squared loading in percent
FAR_LOADING = 9
MAX_LOADING = 10
COUNTS_LOSS = 11  # 1 or 0

RATIO_REAL = 12
RATIO_IMAG = 13
NEAR_AMPERES = 14  # turns a current into amperes
FAR_AMPERES = 15

COUNT = 16

# Only a network with rated switches has these, so that any other's rows stay as short.
NEAR_SWITCH_LOADING = 16  # like NEAR_LOADING, for the switch with the least rating at that end
FAR_SWITCH_LOADING = 17
MAX_SWITCH_LOADING = 18

COUNT_WITH_SWITCHES = 20
