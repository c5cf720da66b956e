"""Ready cases, which double as templates."""

import importlib.util
import shlex
from pathlib import Path
from typing import NamedTuple

from feederforge.errors import InputError
from feederforge.report.folder import OutputFolder

_MADE_UP = "These figures are made up for this example."
_YANGLING = (
    "The points and the YJV22 cable series restate the Yangling case of the paper behind "
    "annealing-ga. Costs are in yuan."
)
_ECONOMICS = "--years 15 --interest 0.07 --price 0.55 --loss-hours 2000"


class Example(NamedTuple):
    files: str  # patterns in this package; or "oberrhein", which pandapower ships
    command: str  # with {} for the folder
    credit: str


EXAMPLES = {
    "flow": Example("feeder/*", "flow {} --profiles {}/profiles.csv", _MADE_UP),
    "reliability": Example(
        "rbts2/*",
        "reliability {}",
        "This restates Bus 2 of the Roy Billinton Test System (Allan, Billinton, Sjarief, Goel and "
        "So, 1991), with transformers repaired in 200 hours. Its impedances are placeholders.",
    ),
    "reconfigure": Example("feeder/*", "reconfigure {} --objectives loss,saidi", _MADE_UP),
    "restore": Example("feeder/b*", "restore {} --fault N2", _MADE_UP),
    "oberrhein": Example(
        "oberrhein",
        "reconfigure {}/mv_oberrhein.json",
        "This is pandapower's mv_oberrhein network, copied from the installed package.",
    ),
    "layout": Example(
        "town/*",
        "layout {}/points.csv --forbidden {}/lake.geojson --feeder-capacity-kva 2500 --max-degree 3 --no-crossings",
        _MADE_UP,
    ),
    "plan": Example(
        "yangling/*",
        f"plan {{}}/points.csv --conductors {{}}/conductors.csv --kv 10 --power-factor 0.9 {_ECONOMICS}",
        _YANGLING,
    ),
    "size": Example(
        "feeder/b* standard/*",
        "size {} --conductors {}/conductors.csv "
        "--years 30 --interest 0.04 --price 0.12 --loss-hours 2500 --growth 0.01",
        f"{_MADE_UP} The conductors are pandapower's standard types, at made-up prices.",
    ),
    "schedule": Example(
        "month56/*",
        "schedule {} --first-date 2027-03-01",
        "The rules restate those of the paper behind ipso. Durations and costs are generated.",
    ),
    "outages": Example(
        "outages/* feeder/b*", "schedule {} --network {} --outage-hours 8", _MADE_UP
    ),
}


def _source_files(patterns: str) -> list[Path]:
    if patterns == "oberrhein":
        pandapower = importlib.util.find_spec("pandapower")
        assert pandapower and pandapower.origin
        return [Path(pandapower.origin).parent / "networks/mv_oberrhein.json"]
    package = Path(__file__).parent
    return [path for pattern in patterns.split() for path in package.glob(pattern)]


def write(name: str, folder: Path) -> str:
    """Write an example, never over a file that differs from it. Return the command that runs it."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. Use {', '.join(EXAMPLES)}.")
    example = EXAMPLES[name]
    command = f"feederforge {example.command} --out {{}}/out"
    readme = f"{example.credit}\n\nIn this folder, run:\n{command.replace('{}', '.')}\n"
    files = {path.name: path.read_bytes() for path in _source_files(example.files)}
    files["README.txt"] = readme.encode()
    for file_name, content in files.items():
        target = folder / file_name
        is_same = target.is_file() and target.read_bytes() == content
        if target.exists() and not is_same:
            raise InputError(f"{target} is already there, and differs. Choose another folder.")
    OutputFolder(folder).write(files)
    return command.replace("{}", shlex.quote(str(folder)))
