"""Typing into other programs, on each desktop."""
