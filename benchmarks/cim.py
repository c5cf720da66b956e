"""Reading CIM: time and memory beside pandapower's converter, or a folder of exports against SV."""

import argparse
import logging
import multiprocessing
import resource
import tempfile
import time
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from lxml import etree

import feederforge as ff
from benchmarks.measure import Watch
from feederforge.transport.names import plain_id
from feederforge_services.evaluator.formats.cim.documents import RDF
from tests.support import cim_models

SAMPLE_SECTIONS = 1000


def read_with_pandapower(paths: list[Path]) -> tuple[float, float]:
    """Read the files with pandapower's converter, and return the seconds and the peak MiB."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    warnings.simplefilter("ignore")
    logging.disable()
    began = time.perf_counter()
    from_cim([str(path) for path in paths])
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10


def write_export(folder: Path, megabytes: float) -> None:
    """Write a solved bus-branch model of about this size."""
    sample = cim_models.feeders(SAMPLE_SECTIONS, solved=True).files()
    sections = round(SAMPLE_SECTIONS * megabytes * 1e6 / sum(map(len, sample.values())))
    for name, content in cim_models.feeders(sections, solved=True).files().items():
        (folder / name).write_bytes(content)


def compare_speed(megabytes: float) -> None:
    """Print the time and peak memory of the services, and of the converter in its own process."""
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        pool.submit(write_export, Path(folder), megabytes).result()
        paths = sorted(Path(folder).iterdir())
        print(f"{sum(path.stat().st_size for path in paths) / 1e6:.0f} MB in {len(paths)} files")
        with ff.local() as suite, Watch(suite) as ours:
            suite.load_network(folder)
        print(f"feederforge, with all its services and workers: {ours}")
        seconds, mib = pool.submit(read_with_pandapower, paths).result()
        print(f"pandapower's converter: {seconds:.1f} s, {mib:.0f} MiB")
        print(
            f"ratio: {ours.seconds / seconds:.2f} of its time, {ours.peak_mib / mib:.2f} of its memory"
        )


def exports_in(root: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """Yield each export's name and path: a folder of profiles, or a file that is whole."""
    files_in = defaultdict(list)
    for path in sorted(root.rglob("*.xml")):
        files_in[path.parent].append(path)
    for folder, paths in files_in.items():
        if _are_one_model(paths):
            yield str(folder.relative_to(root)), folder
        else:
            yield from ((str(path.relative_to(root)), path) for path in paths)
    for number, archive in enumerate(sorted(root.rglob("*.zip"))):
        unpacked = scratch / str(number)
        with zipfile.ZipFile(archive) as members:
            members.extractall(unpacked / "files")
        for name, path in exports_in(unpacked / "files", unpacked):
            yield f"{archive.relative_to(root)}/{name}", path


def _are_one_model(paths: list[Path]) -> bool:
    """Return whether files belong together: by their headers, or as only one has equipment."""
    contents = [path.read_bytes() for path in paths]
    has_headers = any(b"FullModel" in text or b"InstanceSet" in text for text in contents)
    with_equipment = sum(b"Terminal.ConductingEquipment" in text for text in contents)
    return len(paths) > 1 and (has_headers or with_equipment == 1)


def stated_voltages(path: Path) -> dict[str, float]:
    """Return SV's voltages by the mRIDs of the nodes, read apart from the reader."""
    voltages = {}
    part_of = {}
    for file in sorted(path.glob("*.xml")) if path.is_dir() else [path]:
        for element in etree.parse(file).iter("{*}SvVoltage", "{*}ConnectivityNode"):
            for link in element.iter("{*}SvVoltage.TopologicalNode"):
                voltages[plain_id(link.get(RDF + "resource"))] = float(
                    element.findtext("{*}SvVoltage.v")
                )
            for link in element.iter("{*}ConnectivityNode.TopologicalNode"):
                node = plain_id(element.get(RDF + "ID") or element.get(RDF + "about"))
                part_of[node] = plain_id(link.get(RDF + "resource"))
    return voltages | {
        node: voltages[whole] for node, whole in part_of.items() if whole in voltages
    }


def outcome(suite: ff.Suite, path: Path) -> str:
    """Return an export's worst difference from its SV voltages, or its refusal."""
    try:
        network = suite.load_network(path)
        flow = suite.flow(network)
    except ff.InputError as error:
        return f"refused: {error}"
    codes = " ".join(sorted({warning.code for warning in network.warnings}))
    if not flow.buses:
        return f"no solution [{codes}]"
    solved = {bus.id: bus.voltage_pu for bus in flow.buses}
    stated = stated_voltages(path)
    differences = []
    for bus in network.message.buses:
        if voltage := stated.get(bus.mrid):
            as_kv = abs(voltage / bus.nominal_kv - solved.get(bus.id, 0))
            differences.append(min(as_kv, abs(voltage - solved.get(bus.id, 0))))  # or as per unit
    if "sv_not_solved" in codes:
        return f"SV is not solved, lowest {flow.min_voltage_pu:.4f} pu [{codes}]"
    against = f"{max(differences):.1e} pu" if differences else "no SV voltages"
    return (
        f"{against} at {len(differences)} of {len(network.message.buses)} buses, "
        f"lowest {flow.min_voltage_pu:.4f} pu [{codes}]"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=50)
    parser.add_argument("--exports", type=Path, metavar="DIR")
    arguments = parser.parse_args()
    if arguments.exports is None:
        compare_speed(arguments.megabytes)
        return
    with ff.local() as suite, tempfile.TemporaryDirectory() as scratch:
        for name, path in exports_in(arguments.exports, Path(scratch)):
            print(f"{name}: {outcome(suite, path)}", flush=True)


if __name__ == "__main__":
    main()
