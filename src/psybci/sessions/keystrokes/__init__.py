"""Pressing keys in whichever program has the focus, on each kind of desktop."""
