"""Where a grid's buses, branches and switches are in a pandapower network."""

import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.evaluator.engines.pandapower.frames import Frames


class Row(NamedTuple):
    """A row of one of pandapower's tables."""

    table: str
    position: int
    winding: str = ""  # of a three-winding transformer


class BranchGroup(NamedTuple):
    """The branches that are rows of one table, or the same winding of such rows."""

    table: str
    winding: str
    branches: Ints
    rows: Ints


def grouped(rows: Sequence[Row]) -> list[BranchGroup]:
    """Group the branches that these rows stand for by table and winding."""
    members = defaultdict(list)
    for branch, row in enumerate(rows):
        members[row.table, row.winding].append((branch, row.position))
    return [BranchGroup(*kind, *np.array(pairs).T) for kind, pairs in members.items()]


def state_column(table: str) -> str:
    """Return the column that turns a table's rows on and off."""
    return "closed" if table == "switch" else "in_service"


@dataclass(frozen=True)
class Binding:
    """A pandapower network, and the row of each bus, branch and switch of a grid."""

    frames: Frames  # with every switch closed
    is_users_file: bool  # otherwise it was built from the network's message
    buses: Ints  # -1 for a star point
    branches: list[Row]
    switches: list[list[Row]]  # what opening each one turns off

    @cached_property
    def packed_frames(self) -> bytes:
        """The frames as a worker takes them. It unpacks them only if they are new to it."""
        return pickle.dumps(self.frames, pickle.HIGHEST_PROTOCOL)

    @cached_property
    def branch_groups(self) -> list[BranchGroup]:
        return grouped(self.branches)

    def by_bus(self, cells: Floats) -> Floats:
        """Return a column of the buses' results in the grid's order, with NaN for a star point."""
        return np.append(cells, np.nan)[self.buses]
