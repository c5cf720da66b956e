"""The shared search for the conductors of given lines. This is no job.

The job `size` runs it once, and the job `plan` for each set of routes.
"""
