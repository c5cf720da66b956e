"""Users' ids, and the positions in arrays that they stand for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from feederforge_services.base import clock
from feederforge_services.base.arrays import Ints
from feederforge_services.base.errors import InputError, listed, quoted


class Index:
    """The ids of one kind of element, and each one's position."""

    def __init__(self, kind: str, ids: Iterable[str]) -> None:
        self.kind = kind
        self.ids = list(ids)
        self.position = {id_: position for position, id_ in enumerate(self.ids)}
        if len(self.position) < len(self.ids):
            twice = [id_ for id_, count in Counter(self.ids).items() if count > 1]
            raise InputError(f"The {kind} id {listed(twice)} is used more than once.")

    def __len__(self) -> int:
        return len(self.ids)

    def names(self, selection: np.ndarray) -> list[str]:
        """Return the ids at these positions, or where this mask is set."""
        positions = np.flatnonzero(selection) if selection.dtype == bool else selection
        return [self.ids[position] for position in positions.tolist()]

    def find(self, ids: Sequence[str], field: str) -> Ints:
        """Return the positions of ids that a request gives in this field, or refuse it."""
        unknown = [id_ for id_ in ids if id_ not in self.position]
        if unknown:
            example = f" Its ids look like {quoted(self.ids[0])}." if self.ids else ""
            raise InputError(f"{field}: the network has no {self.kind} {listed(unknown)}.{example}")
        return np.array([self.position[id_] for id_ in ids], np.int64)

    def follow(self, elements: Sequence[Any], table: str, field: str) -> Ints:
        """Return the position that each element's field refers to, or refuse the request."""
        clock.checkpoint()
        positions = (self.position.get(getattr(element, field), -1) for element in elements)
        found = np.fromiter(positions, np.int64)
        if (found < 0).any():
            element = elements[int(found.argmin())]
            raise InputError(
                f"{table}: {quoted(element.id)} has {field} {quoted(getattr(element, field))}, "
                f"which is not a {self.kind} of the network."
            )
        return found
