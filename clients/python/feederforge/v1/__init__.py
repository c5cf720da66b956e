"""The generated messages and stubs of the contract in protos/feederforge/v1."""

import contextlib
import importlib

from google.protobuf import descriptor_pool


def _register_validation_options() -> None:
    """Make buf/validate/validate.proto, which the contract imports, known to protobuf."""
    with contextlib.suppress(ImportError):
        importlib.import_module("buf.validate.validate_pb2")  # the application's own copy
        return
    for name in ("descriptor", "duration", "field_mask", "timestamp"):
        importlib.import_module(f"google.protobuf.{name}_pb2")
    rules = importlib.import_module("protovalidate._gen.buf.validate.validate_pb")
    descriptor_pool.Default().AddSerializedFile(rules.desc().proto.to_binary())


_register_validation_options()
