"""The one group analysis, and the figures, tables and methods that are made from it."""
