"""A baseline at rest."""
