"""Telling people apart by their EEG (Poulos et al. 1999; Marcel and Millán 2007)."""
