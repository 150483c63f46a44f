"""Where everything sits on a typing screen."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, zip_longest
from typing import NamedTuple
from unicodedata import combining, east_asian_width

from psybci.framework.appearance import ICON
from psybci.framework.protocol import Words
from psybci.framework.scene import (
    CHOSEN,
    CUE,
    DIM,
    LIT,
    MUTED,
    PANEL,
    WHITE,
    WRONG,
    Box,
    Color,
    Item,
    Items,
    Look,
    Picture,
    Scene,
    Text,
    texts,
)
from psybci.paradigms.typing.matrix import Matrix, TypedLine
from psybci.paradigms.typing.menu import BACK, MORE, Choice, Key, Menu, MenuLine

_GRID_WIDTH, _GRID_HEIGHT, _GRID_Y = 1.2, 0.78, -0.085
_GOAL_Y, _TYPED_Y, _ONLY_Y = 0.447, 0.383, 0.4
TILE_SHARE = 0.76
_CELL = 0.036
_WORD_SIZE, _WORD_STEP = 0.044, 0.0265
_WORD_SCALES = (1.0, 0.6)
_RULE_Y, _RULE_WIDTH = 0.335, 1.04
# A row of up to four words, such as YES, NO and HELP, has the largest letters.
_WIDE_KEY = _RULE_WIDTH / 4
_LETTER, _SHOWN_LETTERS = 0.03, 36


class Face(NamedTuple):
    """What one key of a menu shows."""

    label: str
    image: str = ""

    def draw_on_key(self, x: float, y: float, width: float, height: float, ink: Color) -> Items:
        """Draw the face on a key. A file keeps its own colours, and an icon takes the ink's."""
        if not self.image:
            size = (0.5 if len(self.label) == 1 else 0.22) * height
            return (Text(self.label, x, y, size, ink, 0.9 * width, "bold"),) if self.label else ()
        color = ink if self.image.startswith(ICON) else LIT
        if not self.label:
            return (Picture(self.image, x, y, 0.9 * min(width, height), color),)
        return (
            Picture(self.image, x, y + 0.11 * height, min(0.64 * height, 0.9 * width), color),
            Text(self.label, x, y - 0.34 * height, min(0.15 * height, 0.04), ink, 0.92 * width),
        )


def make_face(key: Key, menu: Menu) -> Face:
    if isinstance(key, Choice):
        return Face(key.label, key.image)
    if key == MORE:
        return Face(menu.more_label, f"{ICON}ellipsis")
    return Face(menu.back_label, f"{ICON}arrow-left") if key == BACK else Face("")


def list_faces(line: MenuLine) -> list[Face]:
    return [make_face(key, line.pages.menu) for key in line.pages.list_keys(line.place)]


def list_all_faces(menu: Menu) -> list[Face]:
    keys: list[Key] = [*menu.choices(), MORE, BACK]
    return [make_face(key, menu) for key in keys]


def header(line: MenuLine, show_goal: bool) -> Items:
    """Draw the goal or the page's title, over what is being written or was last said."""
    items: list[Item] = [Box(0, _RULE_Y, _RULE_WIDTH, 0.004, PANEL)]
    if show_goal and line.position < len(line.goal):
        items.append(_draw_title(line.goal[line.position], CUE))
    elif title := line.pages.menu.pages[line.place.trail[-1]].title:
        items.append(_draw_title(title, MUTED))
    shown = line.written
    if not shown and line.taken:
        if line.taken.say:
            items.append(_draw_phrase(line.taken.say))
        else:
            shown = line.spoken
    shown = shown[-_SHOWN_LETTERS:]
    for n, letter in enumerate(shown):
        if letter != " ":
            items.append(_draw_letter(letter, (n - (len(shown) - 1) / 2) * _LETTER))
    if line.written:
        items.append(Box(len(shown) / 2 * _LETTER + 0.004, _TYPED_Y, 0.003, 0.048, MUTED))
    return tuple(items)


def list_menu_stimuli(menu: Menu, words: Words) -> Iterator[Look]:
    """Yield a menu's texts and speech, so that a missing voice shows before the calibration."""
    yield from (_draw_title(page.title, MUTED) for page in menu.pages if page.title)
    for choice in menu.choices():
        yield _draw_title(choice.label, CUE)
        yield from (_draw_letter(letter, 0) for letter in choice.type)
        if choice.say:
            yield _draw_phrase(choice.say)
        if choice.say or choice.do == "speak":
            yield words.spoken(choice.say or choice.label)


def _draw_title(text: str, color: Color) -> Text:
    return Text(text, 0, 0.452, 0.042, color)


def _draw_phrase(text: str) -> Text:
    return Text(text, 0, _TYPED_Y, 0.046, WHITE)


def _draw_letter(letter: str, x: float) -> Text:
    return Text(letter, x, _TYPED_Y, 0.048, WHITE, style="mono")


class KeyboardView:
    """The screen of a keyboard. A scene's items begin with the keys, in the matrix's order."""

    centres_rows = False
    tints_marked_key = True
    word_color: Color = (0.45, 0.46, 0.5)
    face_color: Color = MUTED

    def __init__(
        self,
        matrix: Matrix,
        show_goal: bool,
        show_typed: bool,
        look_away: str = "",
        lengths: tuple[float, float] = (0.0, 0.0),
        faces: Sequence[Face] = (),
    ) -> None:
        """`lengths` are a key's size and the spacing. 0 leaves one to the room that there is.

        With `faces`, which are all that a menu can show, the keys are blank and `rest` fills them.
        """
        self._own_faces = []
        if matrix.images:
            for key in matrix.symbols:
                image = matrix.images.get(key, "")
                self._own_faces.append(Face(matrix.labels.get(key, "" if image else key), image))
        self.faces = [*faces, *self._own_faces]
        self._matrix = matrix
        self.key_size, spacing = lengths
        self.spelled: dict[str, range] = {}
        cross = (Text("+", 0, 0.455, 0.09, CUE), Text(look_away, 0, 0.385, 0.03, MUTED))
        self._cross = tuple(text for text in cross if text.text)
        self._show_goal, self._show_typed = show_goal, show_typed
        self.index = {symbol: i for i, symbol in enumerate(matrix.symbols)}
        n_rows, n_columns = len(matrix.grid), max(map(len, matrix.grid))
        self._longest = max(len(matrix.label(symbol)) for symbol in matrix.symbols)
        self.cell = width, height = measure_cell(matrix, spacing, bool(faces))
        self.centres: list[tuple[float, float]] = []
        self.widths: list[float] = []
        for row, symbols in enumerate(matrix.grid):
            wide = self._is_wide(symbols)
            step = _RULE_WIDTH / len(symbols) if wide else width
            n_places = len(symbols) if wide or self.centres_rows else n_columns
            middle = (n_places - 1) / 2
            y = _GRID_Y - (row - (n_rows - 1) / 2) * height
            self.centres += [((column - middle) * step, y) for column in range(len(symbols))]
            self.widths += [step] * len(symbols)
        self.keys = self.draw_keys()

    def draw_keys(self) -> Items:
        return ()

    def _is_wide(self, row: list[str]) -> bool:
        """Return whether the row's keys share the whole width."""
        slots = self._matrix.completions
        return bool(slots) and (row[0] in slots or max(map(len, row)) > 1)

    def draw_labels(self, color: Color, font_size: float) -> tuple[Text, ...]:
        """Draw each key's label. Words have one size, at which the longest about fits."""
        word_size = 2 * font_size * self.cell[0] / min(self.cell) / min(self._longest, 6)
        labels = []
        for symbol, (x, y), width in zip(self.index, self.centres, self.widths, strict=True):
            label = self._matrix.label(symbol)
            if self._matrix.completions and len(symbol) > 1:
                size = 0.68 * self.cell[1] if width >= _WIDE_KEY else min(font_size, 0.032)
                room = 0.76 * width
            else:
                size = min(font_size, word_size) if len(label) > 1 else font_size
                room = max(0.7 * self.cell[0], 1.15 * font_size)
            labels.append(Text(label, x, y, size, color, room, "bold"))
        return tuple(labels)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from texts(self.away())
        for face in self.faces:
            yield from (item for item in self.draw_face(face, 0, 0) if not isinstance(item, Box))
        if self._matrix.completions:
            for letter in (*self._matrix.characters().values(), "…"):
                yield from (self._draw_word_letter(letter, 0, 0, scale) for scale in _WORD_SCALES)
        yield from self.list_line_letters(self._matrix.symbols)

    def list_line_letters(self, symbols: Sequence[str]) -> Iterator[Text]:
        """Yield each symbol as the line shows it."""
        return (self._draw_letter(symbol, 0, 0, WHITE) for symbol in dict.fromkeys(symbols))

    def add_notice(self, rest: Scene, text: Text) -> Scene:
        """Return a scene with a text on top, in place of what it would cover."""
        below = (item for item in rest.items if item.y < text.y - 0.8 * text.size)
        return Scene((*below, text), rest.tints)

    def rest(self, line: TypedLine, menu: MenuLine | None = None) -> Scene:
        """Draw the keys under the text. In calibration, a `menu` only gives them their faces."""
        items = self.keys
        faces = list_faces(menu) if menu else self._own_faces
        for face, (x, y) in zip(faces, self.centres, strict=False):
            items += self.draw_face(face, x, y)
        if menu and menu is line:
            return Scene(items + header(menu, self._show_goal))
        return Scene(items + self._draw_header(TypedLine([]) if menu else line))

    def measure_face(self) -> tuple[float, float]:
        share = self.key_size / self.cell[1] or TILE_SHARE
        return self.cell[0] - (1 - share) * self.cell[1], share * self.cell[1]

    def draw_face(self, face: Face, x: float, y: float) -> Items:
        return face.draw_on_key(x, y, *self.measure_face(), self.face_color)

    def add_words(self, rest: Scene, words: Mapping[str, Sequence[str]]) -> Scene:
        """Draw words on their keys from preloaded letters, whose places are kept in `spelled`."""
        self.spelled = {}
        items = list(rest.items)
        for key, word in words.items():
            room = 0.95 * self.widths[self.index[key]] / _WORD_STEP
            scale = next((s for s in _WORD_SCALES if s * len(word) <= room), _WORD_SCALES[-1])
            most, step = int(room / scale), scale * _WORD_STEP
            if len(word) > most:
                word = [*word[: most // 2], "…", *word[len(word) - (most - 1) // 2 :]]
            x, y = self.centres[self.index[key]]
            left, first = x - (len(word) - 1) / 2 * step, len(items)
            for n, letter in enumerate(word):
                if letter != self._matrix.space:
                    items.append(self._draw_word_letter(letter, left + n * step, y + 0.005, scale))
            self.spelled[key] = range(first, len(items))
        return Scene(tuple(items), rest.tints) if words else rest

    def _draw_word_letter(self, letter: str, x: float, y: float, scale: float) -> Text:
        return Text(letter, x, y, scale * _WORD_SIZE, self.word_color, style="mono")

    def away(self) -> Scene:
        """Draw the keys under a cross to look at."""
        return Scene((*self.keys, *self._cross))

    def withdrawn(self, rest: Scene, symbol: str | None) -> Scene:
        return self._frame_key(rest, symbol, WRONG)

    def cue(self, rest: Scene, symbol: str | None) -> Scene:
        return self._frame_key(rest, symbol, CUE)

    def feedback(self, rest: Scene, symbol: str | None) -> Scene:
        return self._frame_key(rest, symbol, CHOSEN)

    def _frame_key(self, rest: Scene, symbol: str | None, color: Color) -> Scene:
        if symbol is None:
            return rest
        x, y = self.centres[self.index[symbol]]
        width, height = self.widths[self.index[symbol]] - 0.1 * self.cell[0], 0.9 * self.cell[1]
        line = 0.04 * min(width, height)
        frame = []
        for side in (-0.5, 0.5):
            frame.append(Box(x, y + side * height, width + line, line, color))
            frame.append(Box(x + side * width, y, line, height, color))
        tint = {self.index[symbol]: color} if self.tints_marked_key and not self.faces else {}
        return Scene((*rest.items, *frame), {**rest.tints, **tint})

    def _draw_header(self, line: TypedLine) -> Items:
        if own := line.picture():
            return own
        goal = line.goal if self._show_goal else []
        typed = line.typed if self._show_typed else []
        both = self._show_goal and self._show_typed
        goal_y, typed_y = (_GOAL_Y, _TYPED_Y) if both else (_ONLY_Y, _ONLY_Y)
        items: list[Box | Text] = [Box(0, _RULE_Y, _RULE_WIDTH, 0.004, PANEL)]
        if line.goal and line.position and (self._show_goal or not self._show_typed):
            done = _RULE_WIDTH * line.position / len(line.goal)
            items.append(Box((done - _RULE_WIDTH) / 2, _RULE_Y, done, 0.004, DIM))
        for place, x, width in self._place_symbols(goal, typed, caret=len(line.typed)):
            if place < len(goal):
                intended = place == line.position == len(line.typed)
                items.append(self._draw_letter(goal[place], x, goal_y, CUE if intended else MUTED))
            if place < len(typed):
                wrong = bool(goal) and goal[place : place + 1] != [typed[place]]
                items.append(self._draw_letter(typed[place], x, typed_y, WRONG if wrong else WHITE))
            elif place == len(typed) and self._show_typed and not line.done:
                items.append(Box(x - 0.4 * width, typed_y, 0.003, 0.048, MUTED))
        return tuple(items)

    def _place_symbols(
        self, goal: list[str], typed: list[str], caret: int
    ) -> list[tuple[int, float, float]]:
        """Return the (place, x, width) of what fits. A long text scrolls to what comes next."""
        pairs = zip_longest(goal, [*typed, ""], fillvalue="")
        widths = [max(map(self._measure_width, pair)) for pair in pairs]
        edges = list(accumulate(widths, initial=0.0))
        ahead = min(edges[min(caret + 1, len(widths))] + 6 * _CELL, edges[-1])
        first = bisect_left(edges, ahead - _RULE_WIDTH)
        return [
            (place, edges[place] - edges[first] + (width - _RULE_WIDTH) / 2, width)
            for place, width in enumerate(widths)
            if place >= first and edges[place + 1] - edges[first] <= _RULE_WIDTH
        ]

    def _label_in_line(self, symbol: str) -> str:
        label = self._matrix.label(symbol)
        return "_" if symbol == self._matrix.space and len(label) > 1 else label

    def _measure_width(self, symbol: str) -> float:
        label = self._label_in_line(symbol)
        n_cells = sum(2 if east_asian_width(c) == "W" else 1 for c in label if not combining(c))
        if n_cells < 2 or len(label) == 1:
            return _CELL * max(n_cells, 1)
        # A word gets a little room on each side.
        return _CELL * (0.88 * n_cells + 0.8)

    def _draw_letter(self, symbol: str, x: float, y: float, color: Color) -> Text:
        return Text(
            self._label_in_line(symbol), x, y, 0.052, color, self._measure_width(symbol), "mono"
        )


def notice(text: str, is_large: bool = False) -> Text:
    """Return a text for the top of the screen. Only a large one hides the line."""
    if is_large:
        return Text(text, 0, 0.425, 0.095, WHITE, _GRID_WIDTH, "bold")
    return Text(text, 0, 0.462, 0.036, CUE, _GRID_WIDTH)


def measure_cell(matrix: Matrix, spacing: float, is_menu: bool) -> tuple[float, float]:
    """Return the distance between the centres of keys, across and down, in screen heights."""
    if spacing:
        return spacing, spacing
    has_words = max(len(matrix.label(symbol)) for symbol in matrix.symbols) > 1
    height = min(_GRID_HEIGHT / len(matrix.grid), 0.39 if is_menu or matrix.images else 0.3)
    widest = height * (1.5 if has_words or is_menu else 1.3)
    width = min(_GRID_WIDTH / max(map(len, matrix.grid)), widest)
    return width, min(height, 1.2 * width)


def check_room(matrix: Matrix, size: float, spacing: float) -> None:
    """Raise ValueError if the keys would leave the screen, or touch."""
    widest = min(_GRID_HEIGHT / len(matrix.grid), _GRID_WIDTH / max(map(len, matrix.grid)))
    if spacing > widest + 1e-9:
        raise ValueError(
            f"the keys would be {spacing:.3f} screen heights apart, and only {widest:.3f} fits. "
            f"Lower the spacing, or sit nearer"
        )
    if size > 0.9 * (spacing or widest):
        raise ValueError(
            f"keys of {size:.3f} screen heights would touch. They can be "
            f"{0.9 * (spacing or widest):.3f} at this spacing"
        )
