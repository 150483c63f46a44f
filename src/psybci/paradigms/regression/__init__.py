"""Predicting recorded behaviour, such as a reach or a force."""
