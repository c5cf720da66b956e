"""The columns of a profiles table that hold named shapes, or the factors of single elements."""

import re
from collections import defaultdict
from collections.abc import Iterator

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.errors import InputError, findings, listed, quoted
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.profiles.followers import Follower
from feederforge_services.evaluator.formats.profiles.headers import NetworkHeaders, parts_of
from feederforge_services.evaluator.formats.table_columns import FACTOR_COLUMNS
from feederforge_services.network.element_factors import packed
from feederforge_services.tables.table import FAULTS_SHOWN, Table

Columns = dict[str, str]  # a shape's columns, or their headers, by their suffix

_LIKE_AN_ID = re.compile(
    r"(bus|load|sgen|gen|storage|motor|asymmetric_load|asymmetric_sgen):\d+", re.IGNORECASE
)


class ShapeColumns:
    """Takes a table's columns for shapes, and then reads them."""

    def __init__(self, table: Table, headers: NetworkHeaders) -> None:
        self._table = table
        self._headers = headers
        self._column_of_header = {
            match.header: name
            for name, match in table.headers.matches.items()
            if name in FACTOR_COLUMNS  # a `profile` may be "load" itself
        }
        self.named: dict[str, Columns] = {}
        self._of_elements: dict[tuple[int, int], tuple[Follower, Columns]] = {}

    def __bool__(self) -> bool:
        return bool(self.named or self._of_elements)

    def take_named(self) -> None:
        """Take the columns whose header is an element's `profile`. Exact spellings come first."""
        exact: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        loose: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for header in paced([*self._column_of_header, *self._table.headers.unread]):
            for stem, suffix in parts_of(header):
                names = self._headers.shapes(stem)
                for name in names:
                    if name == stem:
                        exact[name][suffix].append(header)
                    else:
                        loose[name][suffix].append(header)
                if names:
                    break
        for name in paced(sorted(exact | loose)):
            candidates = loose[name] | exact[name]
            for first, *others in candidates.values():
                if others:
                    self._refuse_two_columns(f"the profile {quoted(name)}", first, others[0])
            headers = {suffix: first for suffix, (first,) in candidates.items()}
            if columns := self._taken(f"the profile {quoted(name)}", headers):
                self.named[name] = columns

    def take_elements(self) -> None:
        """Take the columns that are named after one load, generator or storage."""
        found: dict[tuple[int, int], tuple[Follower, Columns]] = {}  # by kind and position
        for header in paced(self._table.headers.unread):
            for stem, suffix in parts_of(header):
                follower = self._headers.element(stem)
                if follower is None or suffix.endswith("load"):
                    continue
                _, headers = found.setdefault((follower.kind, follower.position), (follower, {}))
                if headers.setdefault(suffix, header) != header:
                    self._refuse_two_columns(quoted(follower.element.id), headers[suffix], header)
                break
        for key, (follower, headers) in paced(found.items()):
            if columns := self._taken(quoted(follower.element.id), headers):
                self._of_elements[key] = (follower, columns)

    def refuse_unknown_ids(self) -> None:
        """Refuse a header such as "load:999" that is left over, and names nothing."""
        for header in paced(self._table.headers.unread):
            stem = parts_of(header)[-1].stem
            is_known = stem in self._headers.buses or self._headers.element(stem)
            if _LIKE_AN_ID.fullmatch(stem) and not is_known:
                raise InputError(
                    f"{self._table.header_place()}: the column {quoted(header)} names no element "
                    "of the network. Correct the id, or remove the column."
                )

    def give_column(self, follower: Follower, column: str) -> None:
        """Make an element follow a column that is not its own."""
        self._of_elements[follower.kind, follower.position] = (follower, {"p": column})

    def follows_a_column(self, follower: Follower) -> bool:
        """Return whether an element has a shape in the table."""
        is_listed = (follower.kind, follower.position) in self._of_elements
        return is_listed or follower.element.profile in self.named

    def check_profile_names(self, network: pb.Network) -> list[pb.Finding]:
        """Refuse the `profile` names that have no column, or warn if the table need have none.

        It need have none if it has no named shape at all, unless a table gave the names and a
        column is left over, which may be one of them misspelt.
        """
        where = self._table.where
        origins = {each.profile: each.origin for each in paced(network.profile_origins)}
        faults: dict[str, str] = {}  # by name
        passed_over = []
        for follower in paced(self._headers.followers):
            name = follower.element.profile
            if not name or follower.element.out_of_service or self.follows_a_column(follower):
                continue
            if not self.named and (name not in origins or not self._table.headers.unread):
                passed_over.append(follower.element.id)
            elif name not in faults:
                origin = origins.get(name) or f"The network's {quoted(follower.element.id)}"
                faults[name] = (
                    f"{origin}: the profile is {quoted(name)}, but {where} has no such column. "
                    "Add it, or correct the name."
                )
        if faults:
            lines = list(faults.values())[:FAULTS_SHOWN]
            if unused := list(self._table.headers.unread):
                lines.append(f"{where}: nothing follows {listed(unused, FAULTS_SHOWN)}.")
            raise InputError("\n".join(lines))
        return findings(
            "profiles_not_followed",
            f"{where} has no column for the profile of {{ids}}. The table's other factors apply "
            "instead.",
            passed_over,
        )

    def shapes(self) -> Iterator[pb.Shape]:
        """Yield the named shapes, and then one for each column that single elements follow."""
        for name, columns in self.named.items():
            if "p" in columns:
                yield self._shape(columns["p"], columns.get("q"), name)
            if "pload" in columns:
                shape = self._shape(columns["pload"], columns.get("qload"), name)
                if "p" in columns:
                    shape.kind = pb.ELEMENT_KIND_LOAD
                yield shape
        followers_of = defaultdict(list)
        for follower, columns in paced(self._of_elements.values()):
            followers_of[columns["p"], columns.get("q")].append(follower)
        for (p_column, q_column), followers in followers_of.items():
            shape = self._shape(p_column, q_column)
            for follower in paced(followers):
                follower.list_in(shape)
            yield shape

    def _shape(self, p_column: str, q_column: str | None, name: str = "") -> pb.Shape:
        q_factors = packed(self._table.numbers(q_column)) if q_column else b""
        p_factors = packed(self._table.numbers(p_column))
        return pb.Shape(name=name, p_factors=p_factors, q_factors=q_factors)

    def _taken(self, subject: str, headers: Columns) -> Columns:
        """Return the columns of these headers. One for Q is left unread without one for P."""
        if "" in headers and "p" in headers:
            self._refuse_two_columns(subject, headers[""], headers["p"])
        headers = {suffix or "p": header for suffix, header in headers.items()}
        columns = {}
        for suffix, header in headers.items():
            if suffix.replace("q", "p") not in headers:
                continue
            if header not in self._column_of_header:
                self._column_of_header[header] = self._table.take_factors(header)
            columns[suffix] = self._column_of_header[header]
        return columns

    def _refuse_two_columns(self, subject: str, first: str, second: str) -> None:
        raise InputError(
            f"{self._table.header_place()}: {subject} has two columns, {quoted(first)} and "
            f"{quoted(second)}. Remove one."
        )
