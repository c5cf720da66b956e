"""The commands and the program that the manual shows."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import run
from tests.support.slow import slow_after

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def commands(page):
    """Return the arguments of each feederforge command in a page's bash blocks."""
    blocks = "".join(re.findall(r"(?s)```bash\n(.*?)```", page.read_text()))
    steps = re.split(r"\n| && ", blocks)
    return [shlex.split(step)[1:] for step in steps if re.match(r"\S*feederforge ", step)]


@pytest.mark.parametrize("page", slow_after(1, filter(commands, PAGES)), ids=lambda page: page.name)
def test_a_pages_commands_run_in_order(suite, tmp_path, page):
    for command in commands(page):
        done = run(*command, cwd=tmp_path, env=os.environ | {"FEEDERFORGE_SERVER": suite.target})
        assert done.returncode == 0, (command, done.stdout, done.stderr)


@pytest.mark.slow
def test_the_python_example_runs():
    (program,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/clients.md").read_text())
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "[ True  True]" in done.stdout, done.stderr


def test_the_control_systems_dialogue_runs(suite):
    done = subprocess.run(
        [sys.executable, ROOT / "examples/dms.py", suite.target], capture_output=True, text=True
    )
    dialogue = (
        r"(?s)Recommended.*?Open: (?P<normal>[^\n]*)\nFault on M2.*open M2.*close M1"
        r".*Fault on N3(?P<while_they_stand>.*Recommended.*)M2 repaired.*close M2"
        r".*N3 repaired.*close N3.*Held open: nothing\nOpen: (?P=normal)\n"
    )
    found = re.search(dialogue, done.stdout)
    assert found, done.stdout + done.stderr
    assert not re.search("close (M2|N3)", found["while_they_stand"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in {heading.lower().replace(" ", "-") for heading in headings}
