"""Talking every day, started by a carer."""
