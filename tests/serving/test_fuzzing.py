"""Seeded damage to requests and files gets an answer or a refusal, and nothing else."""

import contextlib
import copy
import os
import random
import re
import shutil

import grpc
import pandapower as pp
import pytest

import feederforge as ff
from feederforge.transport import channels
from tests.evaluator.test_traps import CASE
from tests.support import networks, pandapower_nets, requests

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "25"))
NUMBERS = [0.0, -1.0, 1e-9, 1e-300, 0.5, 3.0, 1e9, 1e15, 1e300, float("nan"), float("inf")]
COUNTS = [0, 1, 2, 7, 1000, 2**31 - 1]
TEXTS = [
    "",
    "b0",
    "b2",
    "l0",
    "p0",
    "p3",
    "j1",
    "nope",
    "\0",
    "2027-03-01",
    "fuzzy-pso",
    "ga",
    "ipso",
    "qabc",
]
PIECES = [
    "",
    ",",
    '"',
    "\n",
    "-1",
    "0",
    "1e999",
    "nan",
    "null",
    "[]",
    "{}",
    "true",
    ";",
    "(",
    "]",
    "\0",
    "é",
    "9" * 30,
    "1/0",
]


def damage(message, rng):
    field = rng.choice([*message.DESCRIPTOR.fields, *(own for own, _ in message.ListFields())])
    value = getattr(message, field.name)
    if field.is_repeated and value and rng.random() < 0.2:
        del value[rng.randrange(len(value))]
    elif field.message_type and field.is_repeated:
        if not value or rng.random() < 0.15:
            value.append(rng.choice(value)) if value else value.add()
        damage(rng.choice(value), rng)
    elif field.message_type:
        damage(value, rng)
    else:
        kinds = {
            field.TYPE_DOUBLE: NUMBERS,
            field.TYPE_STRING: TEXTS,
            field.TYPE_BOOL: [True, False],
            field.TYPE_BYTES: [b"x" * 8],
        }
        new = rng.choice(kinds.get(field.type, COUNTS))
        value.append(new) if field.is_repeated else setattr(message, field.name, new)


@pytest.mark.parametrize(
    ("name", "valid"),
    requests.of_every_job().items(),
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_damaged_request_is_answered_or_refused(suite, name, valid):
    answered, faults = 0, []
    with channels.open_channel(suite.target) as channel:
        for seed in range(ROUNDS):
            request, rng = copy.deepcopy(valid), random.Random(f"{name}{seed}")
            for _ in range(1 + seed % 3):
                damage(request, rng)
            if hasattr(request, "options"):
                request.options.budget.time_limit_seconds = 0.5
            try:
                answered += bool(requests.call(channel, name, request))
            except grpc.RpcError as error:
                faults += [(seed, error.code(), error.details())] * (
                    error.code() != grpc.StatusCode.INVALID_ARGUMENT
                )
    assert not faults and answered


def test_bytes_that_are_no_message_are_refused(suite):
    with channels.open_channel(suite.target) as channel, pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/feederforge.v1.EvaluatorService/RunFlow")(b"\xff\xff\xff")
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT


READERS = {
    "buses.csv": lambda suite, folder: suite.load_network(folder),
    "branches.csv": lambda suite, folder: suite.load_network(folder),
    "profiles.csv": lambda suite, folder: suite.load_profiles(
        folder / "profiles.csv", suite.load_network(folder)
    ),
    "case.m": lambda suite, folder: suite.load_network(folder / "case.m"),
    "net.json": lambda suite, folder: suite.load_network(folder / "net.json"),
    "points.csv": lambda suite, folder: suite.load_site(folder),
    "lake.geojson": lambda suite, folder: suite.load_site(folder, None, folder / "lake.geojson"),
    "streets.json": lambda suite, folder: suite.load_site(folder, folder / "streets.json"),
    "conductors.csv": lambda suite, folder: suite.load_catalogue(folder),
    **dict.fromkeys(
        ["jobs.csv", "days.csv", "rules.csv"], lambda suite, folder: suite.load_works(folder)
    ),
}


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused(suite, tmp_path, name):
    for example in ("yangling", "feeder", "town", "outages"):
        shutil.copytree(networks.EXAMPLES / example, tmp_path, dirs_exist_ok=True)
    (tmp_path / "case.m").write_text(CASE)
    (tmp_path / "streets.json").write_text(
        '{"type": "Feature", "properties": {"existing": 1}, '
        '"geometry": {"type": "LineString", "coordinates": [[7.8, 48.4], [7.81, 48.41]]}}'
    )
    pp.to_json(pandapower_nets.small_net(), str(tmp_path / "net.json"))
    assert READERS[name](suite, tmp_path)
    words = re.findall(r"[\w.]+|.", (tmp_path / name).read_text(), re.DOTALL)
    values = [i for i, word in enumerate(words) if word[0].isalnum()]
    for seed in range(4 * ROUNDS):
        rng, damaged = random.Random(seed), list(words)
        for _ in range(1 + seed % 3):
            damaged[rng.choice(values) if seed % 2 else rng.randrange(len(words))] = rng.choice(
                [*PIECES, rng.choice(words)]
            )
        (tmp_path / name).write_text("".join(damaged))
        with contextlib.suppress(ff.InputError):
            READERS[name](suite, tmp_path)
