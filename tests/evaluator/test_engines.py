"""A new engine is one file and one line of the table, and no solver changes."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import feederforge as ff
import feederforge_services
from feederforge.v1.evaluator_pb2 import ENGINE_PANDAPOWER, ENGINE_SWEEP, ENGINE_UNSPECIFIED
from tests.evaluator import added_engines
from tests.support import networks, outcomes
from tests.support.outcomes import codes


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A server whose table starts with an engine that models nothing, and then a copper plate."""
    root = tmp_path_factory.mktemp("services")
    package = shutil.copytree(
        Path(feederforge_services.__file__).parent, root / "feederforge_services"
    )
    engines = package / "evaluator" / "engines"
    shutil.copy(added_engines.__file__, engines / "added.py")
    table = engines / "table.py"
    with_added = (
        "from feederforge_services.evaluator.engines import added\n"
        "ENGINES = (added.MODELS_NOTHING, added.COPPER_PLATE,"
    )
    table.write_text(table.read_text().replace("ENGINES = (", with_added))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(root), prepend=os.pathsep)
        suite = ff.local()
    with suite:
        yield suite


def with_voltage_control(network):
    message = networks.edited(network)
    message.generators.add(id="g", bus=message.buses[17].id, p_kw=100, voltage_pu=0.95)
    return ff.Network(message)


def test_an_engine_that_models_nothing_changes_no_flow(suite, extended, feeder33):
    for network, engine in [
        (feeder33, ENGINE_SWEEP),
        (with_voltage_control(feeder33), ENGINE_PANDAPOWER),
    ]:
        flow = extended.flow(network)
        assert flow == suite.flow(network)
        assert flow.engine == engine
        assert ("reference_engine" in codes(flow)) == (engine == ENGINE_PANDAPOWER)


def test_an_engine_that_models_nothing_changes_no_reconfiguration(suite, extended):
    network = ff.Network(networks.random_feeder(1))
    expected = suite.reconfigure(network)
    result = extended.reconfigure(network)
    assert result.summary.status == outcomes.OPTIMAL
    assert result.best.loss_kw < result.initial.loss_kw
    assert (result.best, result.warnings) == (expected.best, expected.warnings)


def test_an_added_engine_is_taken_where_it_can_model_the_network(suite, extended):
    message = networks.random_feeder(1)
    for line in message.lines:
        line.r_ohm = 0
        line.x_ohm = 0
    network = ff.Network(message)
    assert extended.flow(network).engine == added_engines.COPPER_PLATE_NUMBER
    assert extended.flow(network, engine="sweep").engine == ENGINE_SWEEP

    radial = network.open_ids
    states = [radial, radial[1:], [*radial, "l0"]]
    batch = extended.evaluate(network, states, reliability=True)
    assert list(batch.status) == [outcomes.SOLVED, outcomes.NOT_RADIAL, outcomes.ISLANDED]
    assert list(batch.engine) == [
        added_engines.COPPER_PLATE_NUMBER,
        ENGINE_PANDAPOWER,  # for the candidate that it leaves
        ENGINE_UNSPECIFIED,
    ]
    np.testing.assert_array_equal(batch.loss_kw, [0, 0, np.nan])

    # Topology and reliability are none of its work.
    expected = suite.evaluate(network, states, reliability=True)
    assert batch.saidi[0] > 0
    for name in ("unserved_kw", "saifi", "saidi", "ens_kwh"):
        np.testing.assert_array_equal(getattr(batch, name), getattr(expected, name))
