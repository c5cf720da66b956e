"""A network that the evaluator holds, and what follows from it alone."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from feederforge.v1.network_pb2 import Network
from feederforge_services.base.arrays import Flags
from feederforge_services.evaluator.resources import ComputeResources
from feederforge_services.network import topology
from feederforge_services.network.shared_grids import shared_grid

Derived = TypeVar("Derived")


class LoadedNetwork:
    """A checked network. All calls that bring the same network share one."""

    def __init__(self, message: Network, resources: ComputeResources, digest: str = "") -> None:
        self._shared = shared_grid(message, digest)
        self.message = self._shared.message
        self.resources = resources
        self.grid = self._shared.grid
        self._derived: dict[Callable[..., Any], Any] = {}

    @cached_property
    def fed_as_stored(self) -> Flags:
        return topology.fed_buses(self.grid, self.grid.switches.open)

    @cached_property
    def kept_edges(self) -> Flags:
        return topology.kept_edges(self.grid)

    def derived(self, derive: Callable[["LoadedNetwork"], Derived]) -> Derived:
        """Return what a function makes of this network, which is kept as long as the network."""
        if derive not in self._derived:
            self._derived[derive] = derive(self)
        return self._derived[derive]

    def open_switches(self, request: Any) -> Flags:
        """Return the state in a request's field `open`, or the stored one if that is unset."""
        if request.HasField("open"):
            return self.grid.open_mask(request.open.ids)
        return self.grid.switches.open
