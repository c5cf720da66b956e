"""An install from a git URL, outside the checkout. CI runs everything else on the wheel."""

import os
import sys

from checks.conftest import ROOT, output
from tests.support.servers import Server

PACKAGES = {"feederforge": "clients/python", "feederforge_services": "services"}


def test_an_install_from_a_git_url_holds_every_file_and_runs(tmp_path):
    site = tmp_path / "site"
    output(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--target",
        site,
        f"git+{ROOT.as_uri()}",
    )
    for package, home in PACKAGES.items():
        tracked = output(
            "git", "ls-tree", "-r", "--name-only", "HEAD", package, cwd=ROOT / home
        ).splitlines()
        assert tracked and [name for name in tracked if not (site / name).is_file()] == []

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in output(
        sys.executable, "-c", "import feederforge; print(feederforge.__file__)", **options
    )
    output(sys.executable, "-m", "feederforge", "example", "schedule", "case", **options)
    with Server("maintenance", environment={"PYTHONPATH": str(site)}) as server:
        arguments = ["schedule", "case", "--out", "out", "--server", server.address]
        assert "42,106.12" in output(sys.executable, "-m", "feederforge", *arguments, **options)
