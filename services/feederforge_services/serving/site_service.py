"""The service that reads sites and catalogues, for the layout and conductors services."""

import grpc

from feederforge.v1 import site_pb2 as pb
from feederforge_services.serving.peers import Peers
from feederforge_services.serving.server import Host
from feederforge_services.serving.validation import validate
from feederforge_services.sites.catalogue import read_catalogue


def mount(host: Host, peers: Peers) -> None:
    """Serve the site service on this host."""

    def import_catalogue(
        request: pb.ImportCatalogueRequest, _: grpc.ServicerContext
    ) -> pb.ImportCatalogueResponse:
        conductors, warnings = read_catalogue(request, peers.line_types)
        return pb.ImportCatalogueResponse(conductors=conductors, warnings=warnings)

    host.add(pb, ImportSite=_import_site, ImportCatalogue=import_catalogue)


def _import_site(request: pb.ImportSiteRequest, _: grpc.ServicerContext) -> pb.ImportSiteResponse:
    from feederforge_services.sites.reading import read_site  # scipy and shapely load slowly

    site, warnings = read_site(request)
    validate(site)
    return pb.ImportSiteResponse(site=site, warnings=warnings)
