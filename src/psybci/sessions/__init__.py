"""Wiring a run together; recording, replaying and scoring it."""
