"""The conductors service: routes and cable sizes at the least life-cycle cost."""
