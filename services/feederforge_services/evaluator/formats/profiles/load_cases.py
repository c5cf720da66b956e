"""Reads SimBench's load cases, and applies them as its get_absolute_values does."""

import numpy as np

from feederforge.v1 import network_pb2 as pb
from feederforge_services.base.pacing import paced
from feederforge_services.evaluator.formats import reader_findings
from feederforge_services.evaluator.formats.profiles.followers import (
    followers_of,
    staying_as_stored,
)
from feederforge_services.evaluator.formats.profiles.simbench_file import INDEX, SimBenchFile
from feederforge_services.network.element_factors import packed
from feederforge_services.tables.table import Table, add_rows

TABLE = "loadcases"
COLUMNS = ("pload", "qload", "Wind_p", "PV_p", "RES_p", "Slack_vm")


def read(file: SimBenchFile, network: pb.Network) -> tuple[pb.Profiles, list[pb.Finding]]:
    """Return the load cases, and warnings. They scale the tables load and sgen only."""
    cases = file[TABLE]
    profiles = pb.Profiles(design_cases=True)
    add_rows(
        profiles.snapshots,
        id=_names(cases),
        hours=np.ones(len(cases)),
        source_voltage_pu=cases.numbers(
            "Slack_vm", default=None if "Slack_vm" in cases else np.nan, sign="positive"
        ),
    )

    loads = file.cells_by_id("load", INDEX)
    generator_types = file.cells_by_id("sgen", "type")
    shapes: dict[str, pb.Shape] = {}  # by the column of their active power
    unscaled = []
    for follower in paced(followers_of(network)):
        id_ = follower.element.id
        if follower.kind == pb.ELEMENT_KIND_LOAD and id_ in loads:
            column = "pload"
        elif follower.kind == pb.ELEMENT_KIND_GENERATOR and id_ in generator_types:
            column = _column_for(generator_types[id_])
        else:
            if follower.kind != pb.ELEMENT_KIND_STORAGE:  # the services speak of batteries
                unscaled.append(follower)
            continue
        if column not in shapes:
            shapes[column] = _shape(cases, column)
        follower.list_in(shapes[column])
    profiles.shapes.extend(shapes.values())

    unread = (f"{TABLE}.{name}" for name in cases.columns if name not in (INDEX, *COLUMNS))
    return profiles, staying_as_stored(file.where, unscaled) + reader_findings.ignored_columns(
        unread
    )


def _names(cases: Table) -> list[str]:
    return Table(cases.where, {"name": cases.rows}, cases.rows, cases.row_word).ids("name")


def _column_for(generator_type: str) -> str:
    if "PV" in generator_type:
        return "PV_p"
    return "Wind_p" if "Wind" in generator_type or "WP" in generator_type else "RES_p"


def _shape(cases: Table, column: str) -> pb.Shape:
    p_factors = packed(cases.numbers(column))
    if column == "pload":
        return pb.Shape(p_factors=p_factors, q_factors=packed(cases.numbers("qload")))
    return pb.Shape(p_factors=p_factors, keeps_q=True)
