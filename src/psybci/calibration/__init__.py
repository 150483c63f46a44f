"""From recordings to a cross-validated model, its diagnostics and its file."""
