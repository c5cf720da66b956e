"""The wheel, and an install from a git URL, outside the checkout."""

import os
import sys

import pytest

from checks.conftest import ROOT, output

PACKAGES = {"feederforge": "clients/python", "feederforge_services": "services"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_holds_every_file_and_runs(tmp_path, source):
    pip, site = [sys.executable, "-m", "pip", "--quiet"], tmp_path / "site"
    what = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        output(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        (what,) = tmp_path.glob("*.whl")
    output(*pip, "install", "--no-deps", "--target", site, what)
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
    assert "42,106.12" in output(
        sys.executable, "-m", "feederforge", "schedule", "case", "--out", "out", **options
    )
