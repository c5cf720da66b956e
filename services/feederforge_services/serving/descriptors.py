"""The descriptors that reflection serves: the contract as its protos have it, with all imports."""

from collections.abc import Iterable

import protovalidate
from google.protobuf import descriptor_pool
from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto


def descriptors_of(services: Iterable[str]) -> descriptor_pool.DescriptorPool:
    """Return a pool with the files of these services, and all that those import.

    The stubs leave out the import of protovalidate's rules (`feederforge.v1` says why). It is put
    back here, so that a client such as grpcurl can show each field's rules.
    """
    pool = descriptor_pool.DescriptorPool()
    rules = protovalidate.ViolationPb.desc().file
    for imported in [*rules.dependencies, rules]:
        pool.AddSerializedFile(imported.proto.to_binary())

    def add(file: FileDescriptor) -> None:
        for dependency in file.dependencies:
            add(dependency)
        proto = FileDescriptorProto.FromString(file.serialized_pb)
        if file.package == "feederforge.v1":
            proto.dependency.insert(0, rules.name)
        pool.Add(proto)

    for service in services:
        add(descriptor_pool.Default().FindServiceByName(service).file)
    return pool
