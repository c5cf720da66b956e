"""Requests and results as earlier releases saved them. Add new files; never change old ones."""

from pathlib import Path

import pytest
from google.protobuf import json_format

from feederforge.transport import channels
from tests.support import requests

SAVED = sorted((Path(__file__).parents[1] / "saved").glob("*/*.request.json"))


def test_every_job_has_a_saved_request():
    saved = {path.name.removesuffix(".request.json") for path in SAVED}
    assert saved >= requests.of_every_job().keys() - requests.UNRELEASED


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_request_and_its_result_open_whole_and_still_agree(suite, path):
    name = path.name.removesuffix(".request.json")
    request_type, result_type = requests.types_of(name)
    # Parse refuses a field that it does not know.
    request = json_format.Parse(path.read_text(), request_type())
    saved = json_format.Parse(path.with_name(f"{name}.result.json").read_text(), result_type())
    assert request_type.FromString(path.with_name(f"{name}.request.binpb").read_bytes()) == request

    with channels.open_channel(suite.target) as channel:
        present = requests.call(channel, name, request)
    if hasattr(saved, "summary"):
        saved = saved.summary
        present = present.summary
    for field, value in saved.ListFields():
        if field.name in ("objective", "loss_kw", "saifi", "saidi"):
            assert getattr(present, field.name) == pytest.approx(value, rel=1e-4)
