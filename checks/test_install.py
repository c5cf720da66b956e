"""An install from a git URL, outside the checkout. CI runs everything else on the wheel."""

import os
import sys

from checks.conftest import ROOT, output
from tests.support.command import COMMAND
from tests.support.servers import Server

PACKAGES = {"feederforge": "clients/python", "feederforge_services": "services"}


def test_an_install_from_a_git_url_holds_every_file_and_runs(tmp_path):
    site = tmp_path / "site"
    pip = [sys.executable, "-m", "pip"]
    output(*pip, "install", "--no-deps", "--target", site, f"git+{ROOT.as_uri()}")
    for package, home in PACKAGES.items():
        tracked = output("git", "ls-tree", "-r", "--name-only", "HEAD", package, cwd=ROOT / home)
        assert tracked
        assert [name for name in tracked.splitlines() if not (site / name).is_file()] == []

    installed = {"PYTHONPATH": str(site)}
    options = {"cwd": tmp_path, "env": os.environ | installed}
    where = "import feederforge; print(feederforge.__file__)"
    assert str(site) in output(sys.executable, "-c", where, **options)
    output(*COMMAND, "example", "schedule", "case", **options)
    with Server("maintenance", environment=installed) as server:
        arguments = ["schedule", "case", "--out", "out", "--server", server.address]
        assert "42,106.12" in output(*COMMAND, *arguments, **options)
