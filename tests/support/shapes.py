"""Unpacks Profiles by the rules in the contract, for tests of the readers."""

import numpy as np

from feederforge.v1 import network_pb2 as pb

KINDS = {
    pb.Load: (pb.ELEMENT_KIND_LOAD, "loads"),
    pb.Generator: (pb.ELEMENT_KIND_GENERATOR, "generators"),
    pb.Storage: (pb.ELEMENT_KIND_STORAGE, "storages"),
}


def hours_of(profiles):
    listed = [snapshot.hours for snapshot in profiles.snapshots]
    return listed or np.frombuffer(profiles.series.hours).tolist()


def times_of(profiles):
    moments = np.frombuffer(profiles.series.times, "datetime64[s]").tolist()
    listed = [snapshot.time for snapshot in profiles.snapshots]
    return listed or [f"{moment:%Y-%m-%d %H:%M}" for moment in moments]


def factors_of(element, network, profiles):
    """Return the factors on P and on Q of the shape that an element follows, or else ones."""
    kind, field = KINDS[type(element)]
    position = list(getattr(network, field)).index(element)
    shapes = [shape for shape in profiles.shapes if position in getattr(shape, field)]
    named = [shape for shape in profiles.shapes if shape.name and shape.name == element.profile]
    shapes += [shape for shape in named if shape.kind == kind]
    shapes += [shape for shape in named if not shape.kind]
    ones = np.ones(len(hours_of(profiles)))
    if not shapes:
        return ones, ones
    shape = shapes[0]
    q_factors = ones if shape.keeps_q else np.frombuffer(shape.q_factors or shape.p_factors)
    return np.frombuffer(shape.p_factors), q_factors
