"""Warnings about profiles that can be solved, but look like a slip of unit or sign."""

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.arrays import Floats
from feederforge_services.base.errors import findings
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats.profiles.table_times import SAME_HOURS
from feederforge_services.tables import timestamps
from feederforge_services.tables.table import Table

DOUBTFUL = "doubtful_values"
HIGHEST_SOURCE_PU = 1.5


def of_hours(table: Table, hours: Floats, times: timestamps.Times) -> list[pb.Finding]:
    """Warn if every row's hours are the minutes of its step."""
    minutes = timestamps.usual_step(np.sort(times.local)) / 60
    if not minutes or not np.allclose(hours, minutes, rtol=SAME_HOURS, atol=0):
        return []
    message = (
        f"{table.where}: the rows are {minutes:g} minutes apart, but each counts for {minutes:g} "
        "hours. If those are minutes, remove the column hours."
    )
    return [pb.Finding(code=DOUBTFUL, message=message)]


def of_factors(table: Table, profiles: pb.Profiles, network: pb.Network) -> list[pb.Finding]:
    """Warn of a source voltage that is not per unit, and of generation that only ever draws."""
    warnings = []
    if "source_pu" in table and (voltages := table.numbers("source_pu")).max() > HIGHEST_SOURCE_PU:
        message = (
            f"{table.place(int(voltages.argmax()))}: {table.called('source_pu')} is "
            f"{voltages.max():g} times the nominal voltage. Is it in kV?"
        )
        warnings.append(pb.Finding(code=DOUBTFUL, message=message))

    names = {generator.profile for generator in paced(network.generators)} - {""}
    reversed_columns = [
        shape.name or network.generators[shape.generators[0]].id
        for shape in paced(profiles.shapes)
        if (shape.generators or shape.name in names) and _only_draws(np.frombuffer(shape.p_factors))
    ]
    if "generation" in table and _only_draws(table.numbers("generation")):
        reversed_columns.append("generation")
    message = (
        f"{table.where}: {{each}} is never above 0, so its generators draw power. If the table "
        "counts feed-in as negative, change the sign."
    )
    return warnings + findings(DOUBTFUL, message, reversed_columns)


def _only_draws(factors: Floats) -> bool:
    return bool(factors.any() and factors.max() <= 0)
