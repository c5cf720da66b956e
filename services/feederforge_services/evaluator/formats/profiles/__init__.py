"""Reads a network's operating cases: from a profiles table, or from a pandapower file."""

from feederforge_services.evaluator.formats.profiles.reading import read as read
