"""Made-up landscapes with or without a person, for the replications that search images."""

PAINTERS = {"generated:": ".painting:paint_landscape"}
