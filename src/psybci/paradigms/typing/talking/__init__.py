"""Everyday talking: a carer's day, and where a user's free text goes."""
