"""Why there is no schedule, and the least change that would allow one."""
