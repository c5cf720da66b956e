"""A lower bound on the loss from one sparse solve, for networks of any size.

An edge loses at least r (P^2 + Q^2) / v_max. The least such sum over all flows that meet the
demand is that of a resistor network with every edge closed, and by duality any potential gives a
bound. The true demand includes the losses themselves. They can only raise the bound where the
potential is positive; where generation makes it negative, the known best loss caps their effect.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from feederforge_services.network.topology import components
from feederforge_services.reconfiguration.methods.circuit import Circuit


def flow_bound(circuit: Circuit, best_loss: float) -> float:
    """No state within limits loses less than this, or than `best_loss`. Both are per unit."""
    ends, size = circuit.ends, len(circuit.low)
    highest = np.maximum(circuit.high[ends[:, 0]] * circuit.gain, circuit.high[ends[:, 1]])
    lossy = circuit.counts_loss & (circuit.z.real > 1e-12)
    sources = np.flatnonzero(circuit.is_source)
    joined = np.vstack([ends[~lossy], np.column_stack([sources, np.roll(sources, 1)])])
    node = components(size, joined)
    count, ground = node.max() + 1, node[sources[0]]
    if count == 1:
        return 0.0
    a, b = node[ends[lossy]].T
    conductance = highest[lossy] / circuit.z.real[lossy]
    entries = np.concatenate([conductance, conductance, -conductance, -conductance])
    matrix = coo_array(
        (entries, (np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a]))), (count, count)
    ).tocsc()
    free = np.arange(count) != ground

    total = 0.0
    for part in ("real", "imag"):
        least, most = circuit.drawn(part)
        potential = np.zeros(count)
        potential[free] = spsolve(
            matrix[free][:, free], np.bincount(node, np.clip(0, least, most), count)[free]
        )
        at_bus = potential[node]
        value = 2 * np.minimum(at_bus * least, at_bus * most).sum() - potential @ (
            matrix @ potential
        )
        per_current = at_bus[ends].sum(axis=1) * getattr(circuit.z, part)
        if (per_current[~lossy] < 0).any():
            continue  # such an edge's current is not capped by the loss
        value += best_loss * (per_current[lossy] / circuit.z.real[lossy]).min(initial=0)
        total += max(value, 0.0)
    return min(total, best_loss)
