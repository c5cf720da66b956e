"""The job `plan`: routes and conductors for a site."""
