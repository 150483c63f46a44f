"""The SSVEP keypad, whose keys flicker at frequencies of their own."""
