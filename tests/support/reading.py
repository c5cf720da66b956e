"""Reads a network in the test's own process, which is quicker than through a server."""

from feederforge.v1.files_pb2 import File, ImportNetworkRequest
from feederforge_services.evaluator.formats.reading import read_network


def read(name, content):
    """Return the network in a file's text or bytes, and its warnings."""
    content = content.encode() if isinstance(content, str) else content
    return read_network(ImportNetworkRequest(files=[File(name=name, content=content)]))


def named(warnings):
    """Return what the warnings name, by their code. No code may come twice."""
    ids = {warning.code: list(warning.ids) for warning in warnings}
    assert len(ids) == len(warnings)
    return ids
