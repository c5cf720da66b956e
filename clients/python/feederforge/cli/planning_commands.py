"""The commands that choose routes and conductors."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import feederforge as ff
from feederforge.cli import options as flag
from feederforge.cli.job import Job
from feederforge.cli.options import count, file, number
from feederforge.errors import InputError

Points = Annotated[Path, Argument(metavar="POINTS", readable=False, help="A table or GeoJSON.")]
Conductors = Annotated[Path, file("--conductors", "The catalogue.")]
Kv = Annotated[float | None, number("--kv", "KV", "The nominal voltage.")]
PowerFactor = Annotated[float | None, number("--power-factor", "N", "Of the loads. Default: 0.9.")]


@dataclass(frozen=True)
class Ground(flag.Group):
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

    def site(self, job: Job, points: Path) -> "ff.Site":
        job.reads(points, self.routes, self.forbidden)
        job.site = job.suite.load_site(
            points, self.routes, self.forbidden, also_straight=self.also_straight
        )
        return job.site

    def earlier_lines(self, job: Job) -> list[Any]:
        from feederforge.v1.site_pb2 import PlannedLine

        def lines(result: Any) -> list[PlannedLine]:
            closed = (own for own in result["lines"] if not own.get("normally_open"))
            return [PlannedLine(from_id=own["from_id"], to_id=own["to_id"]) for own in closed]

        return job.earlier(self.warm_start, lines) if self.warm_start else []


@dataclass(frozen=True, kw_only=True)
class Economics(flag.Group):
    kv: Kv = None
    power_factor: PowerFactor = None
    years: Annotated[int, count("--years", "Over which the investment is recovered.", 1, 200)]
    interest: Annotated[float, number("--interest", "FRACTION", "A year: 0.07 is 7 %.", True)]
    price: Annotated[float, number("--price", "PER_KWH", "Of the energy lost.", True)]
    loss_hours: Annotated[
        float, number("--loss-hours", "HOURS", "A year's lost energy over the peak loss.", True)
    ]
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
            True,
        ),
    ] = None

    def message(self) -> "ff.Economics":
        for name in ("interest", "growth"):
            if not abs(value := getattr(self, name)) < 1:
                raise InputError(f"--{name} is a fraction: for {value:g} %, give {value / 100:g}.")
        return ff.Economics(
            nominal_kv=self.kv,
            power_factor=self.power_factor,
            years=self.years,
            interest_per_year=self.interest,
            price_per_kwh=self.price,
            loss_hours=self.loss_hours,
            growth_per_year=self.growth,
            coincidence=self.coincidence,
            feed_in_load_factor=self.feed_in,
        )


@dataclass(frozen=True)
class Rules(flag.Group):
    current_density: Annotated[
        float | None, number("--current-density", "A_PER_MM2", "The economic current density.")
    ] = None
    max_circuits: Annotated[
        int | None, count("--max-circuits", "Conductors in parallel. Default: 1.", 1, 8)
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
    ground: Ground,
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
        bool, Option("--no-crossings", help="No line may cross another.")
    ] = False,
    kv: Kv = None,
    power_factor: PowerFactor = None,
    conductors: Annotated[
        Path | None, file("--conductors", "With --kv: a catalogue, so that limits are kept.")
    ] = None,
    conductor: Annotated[
        str | None, Option(metavar="NAME", help="Which of the catalogue, if it has several.")
    ] = None,
    limits: flag.Limits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
) -> None:
    """Find the cheapest radial network that connects loads to substations.

    The published method is fuzzy-pso.
    """
    if (kv or conductors or conductor or power_factor or limits != flag.Limits()) and not (
        kv and conductors
    ):
        raise InputError("Voltage and loading limits need both --kv and --conductors.")
    with Job(points, output, server) as job:
        site, electrical = ground.site(job, points), None
        if kv and conductors:
            job.reads(conductors)
            catalogue = job.suite.load_catalogue(conductors)
            if not conductor and len(catalogue.conductors) > 1:
                raise InputError(
                    f"{conductors}: it has several conductors. Name one with --conductor."
                )
            own = catalogue[conductor] if conductor else catalogue.conductors[0]
            electrical = ff.Electrical(
                nominal_kv=kv, power_factor=power_factor, conductor=own, limits=limits.message()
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
        job.finish(result)


def plan(
    points: Points,
    *,
    conductors: Conductors,
    economics: Economics,
    ground: Ground,
    rules: Rules,
    n_minus_1: Annotated[
        bool, Option("--n-1", help="Add ties, so that any one line may be lost.")
    ] = False,
    limits: flag.Limits,
    emergency: flag.EmergencyLimits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
) -> None:
    """Choose routes and conductors together, at the least annual cost.

    The published methods are annealing-ga and ga.
    """
    with Job(points, output, server) as job:
        job.reads(conductors)
        result = job.suite.plan(
            ground.site(job, points),
            job.suite.load_catalogue(conductors),
            economics.message(),
            limits=limits.message(),
            rules=rules.message(),
            n_minus_1=n_minus_1,
            emergency_limits=emergency.message(),
            warm_start=ground.earlier_lines(job),
            **job.solving(search),
        )
        job.finish(result)


def size(
    network: flag.NetworkPath,
    *,
    conductors: Conductors,
    economics: Economics,
    rules: Rules,
    data: flag.Data = None,
    limits: flag.Limits,
    search: flag.Search,
    output: flag.Output,
    server: flag.Server,
) -> None:
    """Choose which lines of a network to replace, and with what.

    The published methods are annealing-ga and ga.
    """
    with Job(network, output, server) as job:
        job.reads(conductors)
        result = job.suite.size(
            job.load_network(network, data),
            job.suite.load_catalogue(conductors),
            economics.message(),
            limits=limits.message(),
            rules=rules.message(),
            **job.solving(search),
        )
        job.finish(result)
