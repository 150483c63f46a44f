"""Filters, epochs, estimators and decision rules. Arrays in, arrays out."""
