"""Each kind of branch as the same pi model, per unit on a base of 1 MVA.

    from bus -- ideal ratio:1 --+-- z --+-- to bus
                              y_from   y_to

The element models are those of pandapower 3.5.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederforge.v1.network_pb2 import Impedance, Line, Switch, Transformer
from feederforge_services.base.arrays import Complexes, Flags, Floats, column, optional

BASE_KVA = 1000.0
# What pandapower's files have in place of a rating: as a line's kA, or a transformer's MVA or df.
UNRATED = 99999.0
NEGLIGIBLE_PU = 1e-7  # a smaller impedance is a direct link, which Newton-Raphson cannot solve
LEAST_RATING_A = 1e-9  # a smaller rating counts as this, so that a squared loading stays finite


class PiModels(NamedTuple):
    """An entry for each edge."""

    z: Complexes
    y: Complexes  # (edges, 2)
    ratio: Complexes
    max_a: Floats  # (edges, 2): the current at 100 % loading; infinite if unrated


def base_amperes(kv: Floats) -> Floats:
    """Return the current that is 1 pu at this voltage."""
    return BASE_KVA / (np.sqrt(3) * kv)


def ratings_a(max_a: Floats, derating: Floats | float = 1.0) -> Floats:
    """Return the ratings of lines or switches, with infinity for pandapower's placeholder."""
    is_placeholder = _is_placeholder(max_a / derating / 1e3)
    return np.where(is_placeholder, np.inf, np.maximum(max_a, LEAST_RATING_A))


def _is_placeholder(values: Floats) -> Flags:
    return values > UNRATED * (1 - 1e-9)


def _both_ends(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values, values])


def _unrated(z: Complexes, y: Complexes) -> PiModels:
    return PiModels(z, y, np.ones(len(z), complex), np.full((len(z), 2), np.inf))


def line_models(lines: Sequence[Line], kv: Floats) -> PiModels:
    """Model lines as pi sections. `kv` has the nominal voltage at both ends of each."""
    base_ohm = kv[:, 0] ** 2
    z = (column(lines, "r_ohm") + 1j * column(lines, "x_ohm")) / base_ohm
    y = (column(lines, "g_us") + 1j * column(lines, "b_us")) * 1e-6 * base_ohm
    max_a = ratings_a(optional(lines, "max_a", np.inf), optional(lines, "derating", 1))
    return _unrated(z, _both_ends(y / 2))._replace(max_a=_both_ends(max_a))


def transformer_models(units: Sequence[Transformer], kv: Floats) -> PiModels:
    """Model two-winding transformers, with their taps as stored."""
    rated_kva = column(units, "rated_kva")
    rated_kv = np.column_stack([column(units, "hv_kv"), column(units, "lv_kv")])
    taps = np.column_stack([optional(units, "hv_tap_pu", 1), optional(units, "lv_tap_pu", 1)])
    hv, lv = (rated_kv * taps / kv).T
    ratio = hv / lv * np.exp(1j * np.radians(column(units, "shift_degree")))

    to_common_base = lv**2 * BASE_KVA / rated_kva
    r = column(units, "r_percent") / 100 * to_common_base
    x = column(units, "x_percent") / 100 * to_common_base
    g = column(units, "iron_loss_kw") / rated_kva
    b = np.sqrt(np.maximum((column(units, "no_load_current_percent") / 100) ** 2 - g**2, 0))
    magnetising = (g - 1j * b) / to_common_base

    # The T section becomes the equivalent pi section.
    z_hv = r * optional(units, "hv_resistance_share", 0.5)
    z_hv = z_hv + 1j * x * optional(units, "hv_reactance_share", 0.5)
    z_lv = r + 1j * x - z_hv
    z = z_hv + z_lv + z_hv * z_lv * magnetising
    shares = np.full((len(units), 2), 0.5 + 0j)
    np.divide(np.column_stack([z_lv, z_hv]), z[:, None], out=shares, where=z[:, None] != 0)

    max_kva = optional(units, "max_kva")
    max_kva = np.where(np.isnan(max_kva), rated_kva, max_kva)
    is_placeholder = _is_placeholder(max_kva / 1e3) | _is_placeholder(max_kva / rated_kva)
    max_kva[is_placeholder | (max_kva == 0)] = np.inf
    max_a = np.maximum(max_kva[:, None] / rated_kv / 3**0.5, LEAST_RATING_A)
    return PiModels(z, shares * magnetising[:, None], ratio, max_a)


def impedance_models(elements: Sequence[Impedance]) -> PiModels:
    """Model impedance elements, which are per unit on a base of their own."""
    size = column(elements, "base_kva") / BASE_KVA
    z = (column(elements, "r_pu") + 1j * column(elements, "x_pu")) / size
    y = [
        (column(elements, f"{end}_g_pu") + 1j * column(elements, f"{end}_b_pu")) * size
        for end in ("from", "to")
    ]
    return _unrated(z, np.column_stack(y))


def coupler_models(couplers: Sequence[Switch], kv: Floats) -> PiModels:
    """Model bus couplers, which most often have no impedance."""
    z = (column(couplers, "r_ohm") + 1j * column(couplers, "x_ohm")) / kv[:, 0] ** 2
    return _unrated(z, np.zeros((len(z), 2), complex))
