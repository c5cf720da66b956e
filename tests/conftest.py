import subprocess
import sys

import pytest

import feederforge as ff
from feederforge.calls.connection import Connection
from feederforge_services.solving.conclusion import FALSE_BOUND
from tests.support.networks import matpower_case


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Compile once before the workers start, or each of them would compile everything."""
    subprocess.run([config.rootpath / "deploy/compile.sh", sys.prefix], check=True)


@pytest.fixture(scope="session", autouse=True)
def false_bounds_fail():
    """A server drops a bound that is above a checked answer. Here, that fails the test."""
    solve = Connection._solve

    def strictly(*arguments, **options):
        result = solve(*arguments, **options)
        assert [w.message for w in result.warnings if w.code == FALSE_BOUND] == []
        return result

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Connection, "_solve", strictly)
        yield


@pytest.fixture(scope="session")
def suite():
    with ff.local() as suite:
        yield suite


@pytest.fixture(scope="session")
def feeder33(suite):
    return suite.load_network(matpower_case("case33bw"))


@pytest.fixture(scope="session")
def oberrhein(suite):
    import pandapower.networks

    return suite.load_network(pandapower.networks.mv_oberrhein())


@pytest.fixture
def ring(tmp_path):
    """A folder of tables: a source and three loads in a ring, which is open at L4."""
    folder = tmp_path / "ring"
    folder.mkdir()
    (folder / "buses.csv").write_text(
        "bus,kv,p_kw,q_kvar,is_source\nS,10,0,0,1\nA,10,400.5,100,0\nB,10,300,120.25,0\nC,10,900,300,0\n"
    )
    (folder / "branches.csv").write_text(
        "branch,from_bus,to_bus,r_ohm,x_ohm,closed\n"
        "L1,S,A,0.5,0.4,1\nL2,A,B,0.7,0.5,1\nL3,B,C,0.9,0.6,1\nL4,C,S,0.6,0.45,0\n"
    )
    return folder
