"""What an operator does at the console: look after the study, and conduct its visits.

The page calls whatever it starts a visit, be it a design's visit or a single session.
"""
