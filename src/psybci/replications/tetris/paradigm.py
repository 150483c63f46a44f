"""Tetris by four mental tasks (Blankertz et al. 2010)."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from psybci.authoring import Box, Cued, ImageryProtocol, Setup, Text
from psybci.replications.drawing import BLUE, FLOOR, GREY, WHITE, YELLOW

WIDTH, HEIGHT, _CELL = 8, 12, 0.04
LEFT, RIGHT, TURN, DROP = range(4)
SHAPES = ("1111", "11 11", "111 010", "111 100", "111 001", "110 011", "011 110")


class TetrisProtocol(ImageryProtocol):
    """The protocol of Tetris. Its four tasks move a piece left and right, turn it and drop it."""

    def methods(self, task: Any, ms: Mapping[str, str]) -> str:
        return f"{super().methods(task, ms)} Each trial moved, turned or dropped a Tetris piece."

    @model_validator(mode="after")
    def _check_tasks(self) -> Self:
        if len(self.classes()) != 4:
            raise ValueError("it needs four calibration.tasks: for left, right, turn and drop")
        return self


def drop_piece(board: np.ndarray, piece: np.ndarray, column: int) -> np.ndarray:
    """Return the cells that the piece covers where it lands. Row 0 is the top."""
    cells = np.zeros_like(board)
    cells[: len(piece), column : column + piece.shape[1]] = piece
    while not cells[-1].any() and not (np.roll(cells, 1, axis=0) & board).any():
        cells = np.roll(cells, 1, axis=0)
    return cells


def rate_untidiness(board: np.ndarray) -> float:
    covered = np.logical_or.accumulate(board)
    heights, n_holes = covered.sum(axis=0), np.sum(covered & ~board)
    roughness = np.abs(np.diff(heights)).sum()
    return float(4 * n_holes + roughness + heights.max() - 8 * board.all(1).sum())


class Tetris(Cued):
    """The paradigm of Tetris. A good place for each piece is cued, to score the commands by."""

    protocol_type = TetrisProtocol
    _piece: np.ndarray
    _column: int

    def __init__(self, protocol: TetrisProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._pieces = np.random.default_rng(setup.number)
        self._board = np.zeros((HEIGHT, WIDTH), bool)
        self._tally = {"Pieces": 0, "Lines cleared": 0, "Boards filled": 0}
        self._deal_piece()

    def stimuli_to_preload(self) -> Iterator[Any]:
        yield from (*super().stimuli_to_preload(), *map(self._draw_title, self.classes))

    def next_target(self) -> str:
        piece, column = self._goal
        if not np.array_equal(piece, self._piece):
            return self.classes[TURN]
        if column == self._column:
            return self.classes[DROP]
        return self.classes[RIGHT if column > self._column else LEFT]

    def conclude(self, target: str, symbol: str | None) -> Any:
        command = self.classes.index(symbol) if symbol else None
        if command == DROP:
            board = self._board | drop_piece(self._board, self._piece, self._column)
            kept = board[~board.all(axis=1)]
            self._board = np.pad(kept, ((HEIGHT - len(kept), 0), (0, 0)))
            self._tally["Pieces"] += 1
            self._tally["Lines cleared"] += HEIGHT - len(kept)
            if self._board[:4].any():
                self._board[:] = False
                self._tally["Boards filled"] += 1
            self._deal_piece()
        else:
            self._piece = np.rot90(self._piece, -1) if command == TURN else self._piece
            column = self._column + (command == RIGHT) - (command == LEFT)
            self._column = min(max(column, 0), WIDTH - self._piece.shape[1])
        self._draw()
        return {"tally": dict(self._tally)}

    def above_bars(self, target: str) -> tuple[Any, ...]:
        return self._draw_title(target), *self._boxes

    def _deal_piece(self) -> None:
        rows = SHAPES[self._pieces.integers(len(SHAPES))].split()
        self._piece = np.array([list(row) for row in rows]) == "1"
        self._column = WIDTH // 2 - 1
        turned = [np.rot90(self._piece, -n) for n in range(4)]
        places = [(piece, n) for piece in turned for n in range(WIDTH - piece.shape[1] + 1)]
        boards = [self._board | drop_piece(self._board, *place) for place in places]
        self._goal = places[int(np.argmin([rate_untidiness(board) for board in boards]))]
        self._draw()

    def _draw(self) -> None:
        def boxes(cells: Any, share: float, color: Any, first: int = 0) -> Iterator[Box]:
            for row, column in np.argwhere(cells).tolist():
                x, y = _CELL * (first + column - (WIDTH - 1) / 2), 0.36 - _CELL * row
                yield Box(x, y, share * _CELL, share * _CELL, color)

        goal = drop_piece(self._board, *self._goal)
        self._boxes = (
            Box(0, 0.36 - _CELL * (HEIGHT - 1) / 2, _CELL * WIDTH, _CELL * HEIGHT, FLOOR),
            *boxes(self._board, 0.92, GREY),
            *boxes(goal, 0.92, YELLOW),
            *boxes(goal, 0.76, FLOOR),
            *boxes(self._piece, 0.92, BLUE, self._column),
        )

    def _draw_title(self, task: str) -> Text:
        sign = "←→↻↓"[self.classes.index(task)]
        return Text(f"{sign}  {self.prompt(task)}", 0, 0.44, 0.05, WHITE)
