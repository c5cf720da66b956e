"""Write the Python stubs for the contract, or with --check fail if they are stale."""

import argparse
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
STUBS = ROOT / "clients/python/feederforge/v1"


def generate() -> dict[str, str]:
    """Return each stub file's text by name."""
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [
                *(sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"),
                *(f"--plugin={plugins / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")),
                *(f"--{kind}_out={folder}" for kind in ("python", "grpc_python")),
                *(f"--{kind}_out=quiet:{folder}" for kind in ("mypy", "mypy_grpc")),
                *map(str, sorted(ROOT.glob("protos/feederforge/v1/*.proto"))),
            ],
            check=True,
        )
        return {
            # No package ships buf.validate's stubs; feederforge.v1 registers its descriptor.
            path.name: re.sub(r"(?m)^from buf\.validate import .*\n", "", path.read_text())
            for path in Path(folder, "feederforge/v1").iterdir()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    wanted = generate()
    present = {path.name: path.read_text() for path in STUBS.glob("*_pb2*.py*")}
    stale = sorted(name for name in wanted | present if wanted.get(name) != present.get(name))
    if check and stale:
        sys.exit(f"Stale stubs: {', '.join(stale)}. Run scripts/generate_stubs.py.")
    for name in stale:
        if name in wanted:
            (STUBS / name).write_text(wanted[name])
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
