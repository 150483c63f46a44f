"""Tetris by four mental tasks (Blankertz et al. 2010)."""

PARADIGMS = {"tetris": ".paradigm:Tetris"}
