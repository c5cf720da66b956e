"""Where a grid's buses, branches and switches are in a pandapower network."""

from dataclasses import dataclass, field
from typing import NamedTuple

from feederforge_services.evaluator.reference.frames import Frames


class Row(NamedTuple):
    table: str
    position: int
    winding: str = ""  # of a three-winding transformer

    @property
    def state_column(self) -> tuple[str, str]:
        return self.table, "closed" if self.table == "switch" else "in_service"


@dataclass
class Binding:
    frames: Frames  # with every switch closed
    buses: list[int] = field(default_factory=list)  # -1 for a star point
    branches: list[Row] = field(default_factory=list)
    switches: list[list[Row]] = field(default_factory=list)  # what opening each one turns off
