"""Recognises formats that hold networks and are not read, so that a refusal can give its cause."""

import re

from feederforge.v1.files_pb2 import File
from feederforge_services.base.errors import InputError

SIGNATURES_WITHIN_BYTES = 512

_AS_JSON = "Open it in pandapower, and save it with to_json."
_AS_CASE = "Save the case as a .m file with MATPOWER's savecase, or as a MAT-file of version 7."
# How each format begins, and what to say about it.
SIGNATURES = {
    rb"\x80[\x02-\x05][}c\x95]|\(dp[01]\r?\n|c(copy_reg|pandapower[.\w]*)\r?\n": (
        f"this is a Python pickle, which is never opened, because it can run code. {_AS_JSON}"
    ),
    rb"SQLite format 3\x00": f"this is an SQLite database, which is not read. {_AS_JSON}",
    rb"[\x81-\x8f](\xa7version|\xa4type|\xa8is_batch|\xaaattributes|\xa4data)": (
        "this is power-grid-model's msgpack, which is not read. Save it with "
        "json_serialize_to_file."
    ),
    rb"MATLAB 7\.3 MAT-file": f"this is a MAT-file of version 7.3, which is not read. {_AS_CASE}",
    rb"\x89HDF\r\n": f"this is an HDF5 file, which is not read. {_AS_CASE}",
    rb"# Created by Octave|Octave-1-[LB]": (
        f"this is in Octave's own format, which is not read. {_AS_CASE}"
    ),
}


def refuse_known(file: File) -> None:
    """Refuse a file that is in one of these formats. Only its first bytes are looked at."""
    beginning = file.content[:SIGNATURES_WITHIN_BYTES]
    for signature, cause in SIGNATURES.items():
        if re.match(signature, beginning):
            raise InputError(f"{file.name}: {cause}")
    if file.name.lower().endswith(".mat") and b"\0" in beginning[:4]:  # it has no signature
        raise InputError(
            f"{file.name}: this is a MAT-file of version 4, which is not read. {_AS_CASE}"
        )
