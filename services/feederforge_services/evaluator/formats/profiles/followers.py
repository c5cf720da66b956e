"""The elements that can follow a shape: a network's loads, generators and storages."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from feederforge.transport.feed_in import is_battery
from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.profile_names import has_power
from feederforge_services.network.element_factors import KINDS

# The field of each kind, in a Network and in a Shape alike.
FIELDS = {kind: field for field, kind in KINDS.items()}


class Follower(NamedTuple):
    """An element, and where it is in the network."""

    kind: pb.ElementKind.ValueType
    position: int  # among those of its kind
    element: Any

    def list_in(self, shape: pb.Shape) -> None:
        """Make it follow a shape, whatever its `profile` is."""
        getattr(shape, FIELDS[self.kind]).append(self.position)

    @property
    def should_vary(self) -> bool:
        """Whether it has a power that a user would expect profiles to scale."""
        is_fixed = self.kind == pb.ELEMENT_KIND_STORAGE and not is_battery(self.element)
        return has_power(self.element) and not is_fixed


def followers_of(network: pb.Network) -> list[Follower]:
    """Return the loads, then the generators, then the storages."""
    return [
        Follower(kind, position, element)
        for kind, field in FIELDS.items()
        for position, element in enumerate(paced(getattr(network, field)))
    ]


def staying_as_stored(where: str, followers: Iterable[Follower]) -> list[pb.Finding]:
    """Return the warning for elements that follow nothing."""
    return findings(
        "without_profile",
        f"{where}: nothing scales {{each}}, so its power stays as stored in every snapshot.",
        (follower.element.id for follower in paced(followers) if follower.should_vary),
    )
