"""A command's help lists the methods of the installed services."""

import subprocess
import sys

import pytest
from typer.testing import CliRunner

from feederforge import cli
from feederforge.cli import methods


def shown(*arguments):
    done = CliRunner().invoke(cli.app, arguments)
    return " ".join(done.output.split())


@pytest.mark.parametrize("job", ["reconfigure", "restore", "layout", "plan", "size", "schedule"])
def test_a_jobs_help_lists_whatever_the_services_say(monkeypatch, job):
    services = "import json, sys; print(json.dumps([{'name': 'new', 'about': sys.argv[1]}]))"
    monkeypatch.setattr(methods, "LIST_METHODS", [sys.executable, "-c", services])
    assert shown(job, "--help").endswith(f"Methods: new {job}")


def test_the_installed_services_answer():
    listed = shown("schedule", "--help").partition("Methods:")[2].split()
    assert {"auto", "ipso", "pso"} <= set(listed)


@pytest.mark.parametrize("services", ["import no_such_package", "print('no JSON')"])
def test_without_the_services_the_help_says_how_to_find_the_names(monkeypatch, services):
    monkeypatch.setattr(methods, "LIST_METHODS", [sys.executable, "-c", services])
    text = shown("layout", "--help")
    assert "--max-degree" in text
    assert "--method help" in text


def test_the_server_lists_its_methods_as_that_help_says(command, ring):
    done = command("reconfigure", ring, "--method", "help")
    assert done.returncode == 2
    assert "qabc" in done.stderr


def test_nothing_but_a_jobs_own_help_asks_the_services(monkeypatch, suite, ring):
    asked = []
    monkeypatch.setattr(subprocess, "run", lambda *arguments, **_: asked.append(arguments))
    assert "reconfigure" in shown("--help")
    assert "Missing argument" in shown("reconfigure")
    assert "kW restored" in shown("restore", str(ring), "--fault=L2", "--server", suite.target)
    assert asked == []
