"""What a method of `size` is given.

A choice is an array with an option for each line, from 0 to `task.choices.keep`, which leaves the
line as it is. A method hands tables of choices to `task.offer`, or to `task.score` if it wants their
figures. `task.best` has the best so far, and has an answer from the start.
"""

from feederforge_services.conductors.sizing.task import SizingTask

__all__ = ["SizingTask"]
