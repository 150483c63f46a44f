"""What every paradigm is written with: frames, scenes, and the shared keys of a protocol."""
