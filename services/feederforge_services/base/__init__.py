"""What every other package builds on: arrays, errors, ids, the call's clock, compiling and HiGHS."""
