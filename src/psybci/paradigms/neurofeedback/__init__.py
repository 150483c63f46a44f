"""Neurofeedback of a band's power."""
