"""The commands that choose routes and conductors."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import feederforge as ff
from feederforge.cli import options as flag
from feederforge.cli.job import CommandRun
from feederforge.cli.options import count, file, number
from feederforge.errors import InputError
from feederforge.report.settings import LayoutSettings, Settings

Points = Annotated[Path, Argument(metavar="POINTS", readable=False, help="A table or GeoJSON.")]
Conductors = Annotated[Path, file("--conductors", "The catalogue.")]
Kv = Annotated[float | None, number("--kv", "KV", "The nominal voltage.")]
PowerFactor = Annotated[float | None, number("--power-factor", "N", "Of the loads. Default: 0.9.")]


@dataclass(frozen=True)
class SiteFlags(flag.Group):
    """Where lines may run, and the lines to start from."""

    routes: Annotated[
        Path | None, file("--routes", "The only routes allowed: a table or GeoJSON.")
    ] = None
    also_straight: Annotated[
        bool, Option("--also-straight", help="Allow every straight route besides.")
    ] = False
    forbidden: Annotated[
        Path | None, file("--forbidden", "GeoJSON polygons that no new line enters.")
    ] = None
    warm_start: Annotated[
        Path | None, file("--warm-start", "An earlier result.json to start from.")
    ] = None
    crs: Annotated[
        str | None,
        Option(metavar="CODE", help="Of the files that name no reference system, as EPSG:25832."),
    ] = None
    snap: Annotated[
        float | None,
        number("--snap", "METRES", "Streets this near each other meet. Default: 0.5.", zero=True),
    ] = None

    def site(self, job: CommandRun, points: Path) -> "ff.Site":
        """Read the site, which the report then draws too."""
        return job.load_site(
            points,
            self.routes,
            self.forbidden,
            also_straight=self.also_straight,
            crs=self.crs,
            snap_m=self.snap,
        )

    def earlier_lines(self, job: CommandRun) -> list[Any]:
        """Return the lines of the warm start, without its ties."""
        from feederforge.v1.site_pb2 import PlannedLine

        def lines(result: Any) -> list[PlannedLine]:
            closed = (line for line in result["lines"] if not line.get("normally_open"))
            return [PlannedLine(from_id=line["from_id"], to_id=line["to_id"]) for line in closed]

        job.name_input("Warm start", self.warm_start)
        return job.earlier(self.warm_start, lines) if self.warm_start else []


Ground = SiteFlags  # another name for it, kept for programs that use it


@dataclass(frozen=True, kw_only=True)
class Economics(flag.Group):
    """What lines and losses cost, and the load that they serve."""

    kv: Kv = None
    power_factor: PowerFactor = None
    years: Annotated[int, count("--years", "Over which the investment is recovered.", most=200)]
    interest: Annotated[float, number("--interest", "FRACTION", "A year: 0.07 is 7 %.", zero=True)]
    price: Annotated[float, number("--price", "PER_KWH", "Of the energy lost.", zero=True)]
    loss_hours: Annotated[
        float | None,
        number(
            "--loss-hours",
            "HOURS",
            "A year's lost energy over the peak loss. Required, unless profiles give the losses.",
            zero=True,
        ),
    ] = None
    growth: Annotated[
        float, Option(metavar="FRACTION", help="Of the load, a year: 0.02 is 2 %.")
    ] = 0.0
    coincidence: Annotated[float | None, number("--coincidence", "N", "Scales every load.")] = None
    feed_in: Annotated[
        float | None,
        number(
            "--feed-in",
            "N",
            "Also keep the limits at this share of the load, with all generation.",
            zero=True,
        ),
    ] = None

    def message(self, profiles: "ff.Profiles | None" = None) -> "ff.Economics":
        if self.loss_hours is None and (profiles is None or profiles.design_cases):
            raise InputError("--loss-hours is missing. It turns the loss into a year's energy.")
        for name, value in [("--interest", self.interest), ("--growth", self.growth)]:
            if not -1 < value < 1:
                raise InputError(f"{name} is a fraction: for {value:g} %, give {value / 100:g}.")
        return ff.Economics(
            nominal_kv=self.kv,
            power_factor=self.power_factor,
            years=self.years,
            interest_per_year=self.interest,
            price_per_kwh=self.price,
            loss_hours=self.loss_hours or 0,
            growth_per_year=self.growth,
            coincidence=self.coincidence,
            feed_in_load_factor=self.feed_in,
        )


@dataclass(frozen=True)
class Rules(flag.Group):
    """Which conductors may be chosen."""

    current_density: Annotated[
        float | None, number("--current-density", "A_PER_MM2", "The economic current density.")
    ] = None
    max_circuits: Annotated[
        int | None, count("--max-circuits", "Conductors in parallel. Default: 1.", most=8)
    ] = None
    max_types: Annotated[int | None, count("--max-types", "The most conductor types to buy.")] = (
        None
    )
    taper: Annotated[bool, Option("--taper", help="Sizes never grow away from the source.")] = False

    def message(self) -> "ff.ConductorRules":
        return ff.ConductorRules(
            current_density_a_per_mm2=self.current_density,
            max_circuits=self.max_circuits,
            max_types=self.max_types,
            taper=self.taper,
        )


def layout(
    points: Points,
    *,
    ground: SiteFlags,
    feeder_capacity_kva: Annotated[
        float | None, number("--feeder-capacity-kva", "N", "The most load on one feeder.")
    ] = None,
    max_degree: Annotated[
        int | None, count("--max-degree", "The most lines at a load point.")
    ] = None,
    max_feeders: Annotated[
        int | None, count("--max-feeders", "The most lines at a substation.")
    ] = None,
    cost_per_km: Annotated[
        float | None, number("--cost-per-km", "N", "Default: the conductor's, or 1000.")
    ] = None,
    no_crossings: Annotated[
        bool, Option("--no-crossings", help="No new line may cross another line.")
    ] = False,
    kv: Kv = None,
    power_factor: PowerFactor = None,
    conductors: Annotated[
        Path | None, file("--conductors", "With --kv: a catalogue, so that limits are kept.")
    ] = None,
    conductor: Annotated[
        str | None, Option(metavar="NAME", help="Of new lines, if the catalogue has several.")
    ] = None,
    limits: flag.Limits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Find the cheapest radial network that connects loads to substations."""
    is_electrical = kv or conductors or conductor or power_factor or limits != flag.Limits()
    if is_electrical and not (kv and conductors):
        raise InputError("Voltage and loading limits need both --kv and --conductors.")
    with CommandRun(points, output, server, command="layout", tables=tables) as job:
        site = ground.site(job, points)
        electrical = None
        if kv and conductors:
            catalogue = job.load_catalogue(conductors)
            named = {route.conductor for route in site.message.routes if route.existing}
            electrical = ff.Electrical(
                nominal_kv=kv,
                power_factor=power_factor,
                conductor=_chosen_conductor(catalogue, conductors, conductor),
                existing_conductors=[each for each in catalogue.conductors if each.id in named],
                limits=limits.message(),
            )
        result = job.suite.layout(
            site,
            feeder_capacity_kva=feeder_capacity_kva,
            max_degree=max_degree,
            max_feeders=max_feeders,
            cost_per_km=cost_per_km,
            no_crossings=no_crossings,
            electrical=electrical,
            warm_start=ground.earlier_lines(job),
            **job.solving(search),
        )
        rules = LayoutSettings(
            feeder_capacity_kva=feeder_capacity_kva,
            max_degree=max_degree,
            max_feeders=max_feeders,
            cost_per_km=cost_per_km,
            no_crossings=no_crossings,
            electrical=electrical,
        )
        applied_limits = limits.message() if electrical else None
        job.finish(result, settings=Settings(limits=applied_limits, layout=rules))


def _chosen_conductor(
    catalogue: "ff.Catalogue", path: Path, name: str | None
) -> "ff.ConductorType":
    """Return a catalogue's conductor of this name, or its only one."""
    if name:
        return catalogue[name]
    if len(catalogue.conductors) > 1:
        raise InputError(f"{path}: it has several conductors. Name one with --conductor.")
    return catalogue.conductors[0]


def plan(
    points: Points,
    *,
    conductors: Conductors,
    economics: Economics,
    ground: SiteFlags,
    rules: Rules,
    n_minus_1: Annotated[
        bool, Option("--n-1", help="Add ties, so that any one line may be lost.")
    ] = False,
    limits: flag.Limits,
    emergency: flag.EmergencyLimits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Choose routes and conductors together, at the least annual cost."""
    with CommandRun(points, output, server, command="plan", tables=tables) as job:
        result = job.suite.plan(
            ground.site(job, points),
            job.load_catalogue(conductors),
            economics.message(),
            limits=limits.message(),
            rules=rules.message(),
            n_minus_1=n_minus_1,
            emergency_limits=emergency.message(),
            warm_start=ground.earlier_lines(job),
            **job.solving(search),
        )
        settings = Settings(
            limits=limits.message(),
            emergency_limits=emergency.message() if n_minus_1 else None,
            economics=economics.message(),
            conductor_rules=rules.message(),
        )
        job.finish(result, settings=settings)


def size(
    network: flag.NetworkPath,
    *,
    conductors: Conductors,
    economics: Economics,
    rules: Rules,
    profiles: flag.ProfilesPath = None,
    operating: flag.Operating = flag.AS_STORED,
    data: flag.Data = None,
    limits: flag.Limits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
    tables: flag.Tables = flag.NO_TABLE_FLAGS,
) -> None:
    """Choose which lines of a network to replace, and with what."""
    with CommandRun(
        network, output, server, command="size", tables=tables, operating=operating
    ) as job:
        loaded = job.load_network(network, data)
        cases = job.load_profiles(profiles)
        result = job.suite.size(
            loaded,
            job.load_catalogue(conductors),
            economics.message(cases),
            profiles=cases,
            limits=limits.message(),
            rules=rules.message(),
            **job.solving(search),
        )
        settings = Settings(
            limits=limits.message(),
            economics=economics.message(cases),
            conductor_rules=rules.message(),
        )
        job.finish(result, settings=settings)
