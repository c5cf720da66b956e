"""Reads a catalogue of conductors."""

import difflib
from collections.abc import Callable, Sequence

import numpy as np

from feederforge.v1.files_pb2 import LineType
from feederforge.v1.network_pb2 import Finding
from feederforge.v1.site_pb2 import ConductorType, ImportCatalogueRequest, ImportCatalogueResponse
from feederforge_services.base.arrays import Floats
from feederforge_services.base.clock import checkpoint
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.sites.table_columns import CONDUCTORS
from feederforge_services.tables.reader import TableReader
from feederforge_services.tables.table import Sign, Table, add_rows, rows_where

# A row gives all of these, or none and the name of one of pandapower's standard types.
FIGURES: dict[str, Sign] = {
    "area_mm2": "positive",
    "max_a": "positive",
    "r_ohm_per_km": "not negative",
    "x_ohm_per_km": "not negative",
}

StandardTypes = Callable[[], Sequence[LineType]]


def read_catalogue(
    request: ImportCatalogueRequest, standard_types: StandardTypes
) -> tuple[Sequence[ConductorType], list[Finding]]:
    """Return the conductors, and warnings. The standard types are fetched only if needed."""
    reader = TableReader(request.table_options)
    with reader.explaining_errors():
        conductors = _conductors(reader.table(request.file, CONDUCTORS), standard_types)
    return conductors, reader.findings()


def _conductors(table: Table, standard_types: StandardTypes) -> Sequence[ConductorType]:
    if not len(table):
        raise InputError(f"{table.where}: the catalogue is empty. It needs at least one conductor.")
    ids = table.ids("conductor")
    figures = {name: table.numbers(name, np.nan, sign) for name, sign in FIGURES.items()}
    figures["c_nf_per_km"] = table.numbers("c_nf_per_km", np.nan, "not negative")
    costs = table.numbers("cost_per_km", sign="not negative")
    table.finish()

    empty = np.isnan([figures[name] for name in FIGURES])  # (figures, rows)
    only_named = np.asarray(empty.all(axis=0))
    if only_named.any():
        standard = {line_type.id: line_type for line_type in standard_types()}
        for row in rows_where(only_named):
            checkpoint()
            _fill_in(table, row, ids[row], figures, standard)
    for row in rows_where(~only_named & empty.any(axis=0)):
        name = list(FIGURES)[empty[:, row].argmax()]
        table.cells(name, required=True)  # complains if the whole column is missing
        table.complain(row, f"{name} is empty. It needs a number.")
    table.finish()

    conductors = ImportCatalogueResponse().conductors
    add_rows(conductors, id=ids, cost_per_km=costs, **figures)
    return conductors


def _fill_in(
    table: Table, row: int, id_: str, figures: dict[str, Floats], standard: dict[str, LineType]
) -> None:
    """Give a row the figures of the standard type that it names."""
    if id_ in standard:
        for name, values in figures.items():
            if np.isnan(values[row]):
                values[row] = getattr(standard[id_], name)
        return
    similar = difflib.get_close_matches(id_, standard, n=1)
    hint = f" Is it {quoted(similar[0])}?" if similar else ""
    table.complain(
        row,
        f"conductor {quoted(id_)} has no {', '.join(FIGURES)}, and is not one of "
        f"pandapower's standard types.{hint}",
    )
