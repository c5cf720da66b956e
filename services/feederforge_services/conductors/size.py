"""Sizing an existing network, from its request to its checked result."""

import math
from collections.abc import Callable

import numpy as np

from feederforge.v1 import conductors_pb2 as pb
from feederforge.v1 import files_pb2
from feederforge.v1.network_pb2 import Finding, Network
from feederforge.v1.site_pb2 import PlannedLine
from feederforge.v1.solve_pb2 import SolveOptions
from feederforge_services.base.arrays import Floats, Ints
from feederforge_services.base.errors import InputError, findings
from feederforge_services.conductors import genetic_encoding, results
from feederforge_services.conductors.economics import Economics, Options
from feederforge_services.conductors.methods import model
from feederforge_services.conductors.methods.sizing import Sizer
from feederforge_services.conductors.study import Study, Terms
from feederforge_services.network import topology
from feederforge_services.network.grid import Grid
from feederforge_services.serving import solve
from feederforge_services.serving.peers import Peers
from feederforge_services.solving.run import Run

METHODS = ("auto", "annealing-ga", "ga")


def size(
    request: pb.SizeRequest,
    pool: Peers,
    run: Run,
    announce: Callable[[pb.PlanResult], None],
) -> pb.PlanResult:
    method, network = solve.method_of(request.options, METHODS), request.network
    options, announcer = Options(request.catalogue, request.rules), solve.Announcer(announce)
    terms = Terms(
        pool, Economics(request.economics), options, request.rules, request.limits, request.limits
    )
    sized, warnings = _lines_to_size(Grid.of(network), request.economics.nominal_kv)
    model.compile_all()
    with Study(terms, network, sized, np.ones(len(sized), bool), np.ones(len(sized))) as study:
        task, lines = study.task(), _planned_lines(study)
        run.start_clock()

        def improved(own: Sizer) -> None:
            if not own.violation:
                run.improve(own.cost)
                announcer(lambda: results.described(study, own.best, lines, own.cost))

        run.phase, sizer = "searching", Sizer(task, run, improved)
        unchanged = np.full((1, len(sized)), task.choices.keep)
        initial = task.evaluate(unchanged)
        sizer.take(unchanged, *initial)
        with solve.searching(run):
            if method == "auto":
                sizer.solve()
                sizer.polish()
                run.phase = "proving"
                run.raise_bound(sizer.prove())
            else:
                _evolve(study, sizer, run, request.options)

        summary, run.phase = solve.summary(run, request.options), "checking"
        result = results.described(study, sizer.best, lines, sizer.cost)
        result.network.CopyFrom(_replaced(study, result))
        within = results.complete(study, sizer.best, result, 1.0) and not sizer.violation
    if math.isfinite(initial[0][0]):
        result.initial_annual_cost = initial[0][0]
    if initial[1][0]:
        warnings.append(
            Finding(code="initially_violating", message="As it is, the network breaks its limits.")
        )
    result.warnings.extend(warnings)
    result.summary.CopyFrom(summary)
    solve.conclude(
        result.summary, run, result.annual_cost if result.HasField("loss_kw") else None, within
    )
    return result


def _lines_to_size(grid: Grid, kv: float) -> tuple[Ints, list[Finding]]:
    edges, stored = grid.edges, grid.switches.open
    fed = topology.fed_buses(grid, stored)
    live = (topology.closed_edges(grid, stored) & fed[edges.ends[:, 0]])[: edges.line_count]
    measured, level = edges.length_km[: len(live)] > 0, grid.buses.kv[edges.ends[: len(live), 0]]
    if not (live & measured).any():
        raise InputError(
            "network.lines: no closed line has a length_km, which a conductor's cost and impedance "
            "need. Add that column, or a side table with it (--data)."
        )
    levels, counts = np.unique(level[live & measured], return_counts=True)
    own = levels[abs(np.log(levels / kv)).argmin() if kv else counts.argmax()]
    names, same = edges.branches.names, np.isclose(level, own, rtol=0.1)
    warnings = topology.unfed_warning(grid, fed)
    warnings += findings(
        "no_length", "Line {ids} has no length, so it is kept.", names(live & ~measured)
    )
    message = f"The lines at {own:g} kV are sized. Line {{ids}} is at another voltage, and is kept."
    warnings += findings("other_voltage", message, names(live & ~same))
    if kv and not math.isclose(kv, own, rel_tol=0.1):
        message = f"No line is at {kv:g} kV, so those at {own:g} kV are sized."
        warnings.append(Finding(code="other_voltage", message=message))
    return np.flatnonzero(live & measured & same), warnings


def _planned_lines(study: Study) -> list[PlannedLine]:
    closed = topology.closed_edges(study.grid, study.grid.switches.open)
    return [
        PlannedLine(
            id=line.id, from_id=line.from_bus, to_id=line.to_bus, length_m=line.length_km * 1000,
            existing=True, circuits=1, cost_factor=1, normally_open=not is_closed,
        )
        for line, is_closed in zip(study.network.lines, closed.tolist(), strict=False)
    ]  # fmt: skip


def _evolve(study: Study, sizer: Sizer, run: Run, options: SolveOptions) -> None:
    def evaluate(genes: Ints) -> tuple[Floats, Floats]:
        granted = run.spend(len(genes))
        cost, violation = study.evaluate(genes[:granted])
        violation += 0.1 * ~study.choices.allowed(genes[:granted])
        sizer.take(genes[:granted], cost, violation)
        if granted < len(genes):
            run.stop("max_evaluations")
        return cost, violation

    ranges = np.full(len(study.lines), study.choices.keep + 1)
    genetic_encoding.evolve(ranges, evaluate, options)


def _replaced(study: Study, result: pb.PlanResult) -> Network:
    request, options = files_pb2.ReplaceLinesRequest(network=study.network), study.terms.options
    for line in result.lines:
        if not line.existing:
            own = options.catalogue[options.index.position[line.conductor]]
            figures = {
                field.name: getattr(own, field.name)
                for field in files_pb2.LineType.DESCRIPTOR.fields
            }
            request.replacements.add(
                line=line.id, circuits=line.circuits, type=files_pb2.LineType(**figures)
            )
    return study.terms.pool.replace_lines(request)
