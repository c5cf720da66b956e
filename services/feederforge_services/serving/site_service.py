"""The service that reads sites and catalogues."""

import difflib
from collections.abc import Callable, Sequence

import grpc
import numpy as np

from feederforge.v1 import site_pb2 as pb
from feederforge.v1 import site_pb2_grpc
from feederforge.v1.files_pb2 import LineType
from feederforge_services.base.errors import InputError, quoted
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.serving.validation import validate
from feederforge_services.tables import sheets
from feederforge_services.tables.table import Sign, Table, add_rows, unused_columns

FIGURES: dict[str, Sign] = {
    "area_mm2": "positive",
    "max_a": "positive",
    "r_ohm_per_km": "not negative",
    "x_ohm_per_km": "not negative",
}


def mount(host: Host, pool: Peers) -> None:
    site_pb2_grpc.add_SiteServiceServicer_to_server(Sites(pool), host.server)
    host.announce(pb)


class Sites(site_pb2_grpc.SiteServiceServicer):
    def __init__(self, pool: Peers) -> None:
        self._pool = pool

    def ImportSite(
        self, request: pb.ImportSiteRequest, context: grpc.ServicerContext
    ) -> pb.ImportSiteResponse:
        from feederforge_services.sites.reading import read_site

        site, warnings = read_site(request)
        validate(site)
        return pb.ImportSiteResponse(site=site, warnings=warnings)

    def ImportCatalogue(
        self, request: pb.ImportCatalogueRequest, context: grpc.ServicerContext
    ) -> pb.ImportCatalogueResponse:
        table = sheets.tables_in(
            request.file, ("conductor", "cost_per_km", *FIGURES), "conductors"
        )[0]
        response = _catalogue(table, self._pool.line_types)
        response.warnings.extend(unused_columns(table))
        return response


def _catalogue(
    table: Table, line_types: Callable[[], Sequence[LineType]]
) -> pb.ImportCatalogueResponse:
    if not len(table):
        raise InputError(f"{table.where}: the catalogue is empty. It needs at least one conductor.")
    ids = table.ids("conductor")
    figures = {name: table.numbers(name, np.nan, sign) for name, sign in FIGURES.items()}
    figures["c_nf_per_km"] = table.numbers("c_nf_per_km", np.nan, "not negative")
    figures["cost_per_km"] = table.numbers("cost_per_km", sign="not negative")
    table.finish()
    empty = np.isnan([figures[name] for name in FIGURES])
    standard = {own.id: own for own in line_types()} if empty.all(axis=0).any() else {}
    for row in np.flatnonzero(empty.any(axis=0)).tolist():
        if ids[row] in standard and empty[:, row].all():
            for name in [*FIGURES, "c_nf_per_km"]:
                figures[name][row] = getattr(standard[ids[row]], name)
        elif empty[:, row].all():
            close = difflib.get_close_matches(ids[row], standard, 1)
            table.complain(
                row,
                f"conductor {quoted(ids[row])} has no {', '.join(FIGURES)}, and is not one of "
                "pandapower's standard types." + (f" Is it {quoted(close[0])}?" if close else ""),
            )
        else:
            name = list(FIGURES)[empty[:, row].argmax()]
            table.cells(name, required=True)
            table.complain(row, f"{name} is empty. It needs a number.")
    table.finish()
    response = pb.ImportCatalogueResponse()
    add_rows(response.conductors, id=ids, **figures)
    return response
