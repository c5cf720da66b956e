"""Layout and conductors."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from feederforge import inputs
from feederforge.calls.connection import Connection, Solving, message
from feederforge.inputs import Catalogue, Network, PathLike, Reading, Site
from feederforge.v1 import conductors_pb2, layout_pb2, site_pb2
from feederforge.v1.conductors_pb2 import ConductorRules, Economics, PlanResult
from feederforge.v1.conductors_pb2_grpc import ConductorsServiceStub
from feederforge.v1.layout_pb2_grpc import LayoutServiceStub
from feederforge.v1.network_pb2 import Limits, Profiles
from feederforge.v1.site_pb2_grpc import SiteServiceStub


class PlanningCalls(Connection):
    """The suite's calls to the site, layout and conductors services."""

    def load_site(
        self,
        points: PathLike,
        routes: PathLike | None = None,
        forbidden_areas: PathLike | None = None,
        *,
        also_straight: bool = False,
        crs: str | None = None,
        snap_m: float | None = None,
        **reading: Unpack[Reading],
    ) -> Site:
        """Read tables or GeoJSON. With routes, only those may be used, unless `also_straight`.

        crs: the reference system of the files that name none, such as "EPSG:25832".
        snap_m: a street's end this close to another street meets it. Default: 0.5.
        """
        routes = inputs.table_path(routes, "routes") if routes else None
        request = message(
            site_pb2.ImportSiteRequest,
            points=inputs.read_file(inputs.table_path(points, "points")),
            routes=inputs.read_file(routes) if routes else None,
            forbidden_areas=inputs.read_file(forbidden_areas) if forbidden_areas else None,
            crs=crs,
            snap_m=snap_m,
            table_options=inputs.table_options(reading),
        )
        response = self._call(SiteServiceStub(self._channel).ImportSite, request)
        response.site.also_straight = also_straight
        unread = []
        if Path(points).is_dir():
            unread = inputs.unread_files(points, ["points"], [request.points.name, routes])
        return Site(response.site, [*response.warnings, *unread])

    def load_catalogue(self, path: PathLike, **reading: Unpack[Reading]) -> Catalogue:
        """Read a conductors table. A name and a price alone mean a pandapower standard type."""
        file = inputs.read_file(inputs.table_path(path, "conductors"))
        request = site_pb2.ImportCatalogueRequest(
            file=file, table_options=inputs.table_options(reading)
        )
        response = self._call(SiteServiceStub(self._channel).ImportCatalogue, request)
        return Catalogue(list(response.conductors), response.warnings)

    def layout(
        self,
        site: Site,
        *,
        feeder_capacity_kva: float | None = None,
        max_degree: int | None = None,
        max_feeders: int | None = None,
        cost_per_km: float | None = None,
        no_crossings: bool = False,
        electrical: layout_pb2.Electrical | None = None,
        warm_start: Iterable[site_pb2.PlannedLine] = (),
        **solving: Unpack[Solving],
    ) -> layout_pb2.LayoutResult:
        """Find the cheapest radial network. `warm_start` is an earlier answer's lines."""
        request = message(
            layout_pb2.LayoutRequest,
            site=site.message,
            feeder_capacity_kva=feeder_capacity_kva,
            max_degree=max_degree,
            max_feeders=max_feeders,
            cost_per_km=cost_per_km,
            no_crossings=no_crossings,
            electrical=electrical,
            warm_start=warm_start,
        )
        return self._solve(LayoutServiceStub(self._channel).Layout, request, solving, site)

    def plan(
        self,
        site: Site,
        catalogue: Catalogue,
        economics: Economics,
        *,
        limits: Limits | None = None,
        rules: ConductorRules | None = None,
        n_minus_1: bool = False,
        emergency_limits: Limits | None = None,
        warm_start: Iterable[site_pb2.PlannedLine] = (),
        **solving: Unpack[Solving],
    ) -> PlanResult:
        """Choose routes and conductors together, at the least annual cost."""
        request = conductors_pb2.PlanRequest(
            site=site.message,
            catalogue=catalogue.conductors,
            economics=economics,
            limits=limits,
            rules=rules,
            n_minus_1=n_minus_1,
            emergency_limits=emergency_limits,
            warm_start=warm_start,
        )
        return self._solve(
            ConductorsServiceStub(self._channel).Plan, request, solving, site, catalogue
        )

    def size(
        self,
        network: Network,
        catalogue: Catalogue,
        economics: Economics,
        *,
        limits: Limits | None = None,
        rules: ConductorRules | None = None,
        profiles: Profiles | None = None,
        **solving: Unpack[Solving],
    ) -> PlanResult:
        """Choose which lines of a network to replace, and with what."""
        request = conductors_pb2.SizeRequest(
            network=network.message,
            catalogue=catalogue.conductors,
            economics=economics,
            limits=limits,
            rules=rules,
            profiles=profiles,
        )
        return self._solve(
            ConductorsServiceStub(self._channel).Size, request, solving, network, catalogue
        )
