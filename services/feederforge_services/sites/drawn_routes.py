"""The course of a route that is drawn on a map and names its two ends."""

import numpy as np

from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.pacing import paced
from feederforge_services.sites.geometry import Plane


def course(parts: list[Floats], ends: Floats, plane: Plane, snap_m: float) -> tuple[Floats, float]:
    """Return a route's bends from its first end to its second, and the widest gap in metres.

    Its parts may be drawn in any order and direction. A gap, between two of them or at an end, is
    bridged by a straight line.
    """
    start, finish = plane.metres(ends)
    tips = plane.metres(np.array([part[tip] for part in paced(parts) for tip in (0, -1)]))
    is_left = np.ones(len(tips), bool)
    here = start
    pieces = []
    widest_gap_m = 0.0
    for _ in parts:
        checkpoint()
        gaps_m = np.where(is_left, np.hypot(*(tips - here).T), np.inf)
        tip = int(gaps_m.argmin())
        part = parts[tip // 2][:: -1 if tip % 2 else 1]
        pieces.append(part[1:] if gaps_m[tip] <= snap_m else part)
        widest_gap_m = max(widest_gap_m, gaps_m[tip])
        is_left[[tip, tip ^ 1]] = False
        here = tips[tip ^ 1]

    bends = np.concatenate(pieces)
    last_gap_m = float(np.hypot(*(finish - here)))
    return bends[:-1] if last_gap_m <= snap_m else bends, max(widest_gap_m, last_gap_m)
