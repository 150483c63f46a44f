"""Error potentials: a robot that errs, and undoing a selection."""
