"""What the speller shows and plays: dim symbols, their flashes, and the sounds of each group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psybci.framework.scene import (
    BACKGROUND,
    DIM,
    FLASH,
    HIT,
    PANEL,
    WHITE,
    Box,
    Ear,
    Item,
    Items,
    Look,
    Picture,
    Scene,
    Sound,
    Text,
)
from psybci.framework.timebase import Timebase
from psybci.paradigms.p300.flash_groups import FILLER
from psybci.paradigms.p300.protocol import CAPITAL, FONT_SHARE, SpellerProtocol
from psybci.paradigms.typing.view import KeyboardView, list_all_faces

ENLARGED = 1.5
LOW_HZ, HIGH_HZ = 400.0, 1600.0


class SpellerView(KeyboardView):
    """The screen of a speller. A completion key is a line, with its word above it."""

    face_color = WHITE

    def __init__(self, protocol: SpellerProtocol, show_goal: bool, show_typed: bool) -> None:
        self._stimulus = protocol.stimulus
        faces = list_all_faces(protocol.menu) if protocol.menu.pages else ()
        super().__init__(
            protocol.matrix,
            show_goal,
            show_typed,
            protocol.words.look_away,
            protocol.key_lengths(),
            faces,
        )

    def draw_keys(self) -> Items:
        if self.faces:
            # A flash lights only the frame that is left round each picture.
            width, height = self.measure_face()
            edge = 0.1 * height
            frames = (Box(x, y, width + edge, height + edge, PANEL) for x, y in self.centres)
            return (*frames, *(Box(x, y, width, height, BACKGROUND) for x, y in self.centres))
        font_size = self.key_size / CAPITAL or FONT_SHARE * min(self.cell)
        keys: list[Item] = list(self.draw_labels(DIM, font_size))
        for key in self._matrix.completions:
            index = self.index[key]
            x, y = self.centres[index]
            keys[index] = Box(x, y - 0.03, 0.84 * self.widths[index], 0.004, DIM)
        return tuple(keys)

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from super().stimuli_to_preload()
        for picture in self._stimulus.flash_pictures() or [""]:
            lit = self.flash(Scene(self.keys), list(self.index), picture).items
            yield from (item for item in lit if not isinstance(item, Box))

    def flash(self, rest: Scene, symbols: Sequence[str], picture: str = "") -> Scene:
        look, items = self._stimulus.look, rest.items
        keys = [self.index[symbol] for symbol in symbols]
        letters = [index for symbol in symbols for index in self.spelled.get(symbol, ())]
        if look == "enlarge":
            items = tuple(_enlarge(item) if i in keys else item for i, item in enumerate(items))
        elif look == "picture":
            file, size = picture or self._stimulus.picture, 0.95 * min(self.cell)
            items = (*items, *(Picture(file, *self.centres[key], size) for key in keys))
        color = HIT if look == "colour" else FLASH
        tints = {} if look == "none" else dict.fromkeys(keys + letters, color)
        return Scene(items, tints, patch=True)


def _enlarge(item: Item) -> Item:
    if not isinstance(item, Text):
        return item
    return replace(item, size=ENLARGED * item.size, max_width=1.35 * item.max_width)


class Beep(NamedTuple):
    """One beep of a train. `frame` counts from the start of the trains."""

    frame: int
    symbol: str
    rare: bool
    repetition: int


class Sounds:
    """The sounds of a speller. Without `stimulus.sound` it has none."""

    def __init__(self, protocol: SpellerProtocol) -> None:
        self._protocol = protocol
        stimulus = protocol.stimulus
        names = protocol.name_groups() if stimulus.sound else {}
        self.of_group = {group: self._make_sound(name, [*names]) for name, group in names.items()}
        self.of_beep: dict[tuple[str, bool], Sound] = {}
        for symbol, train in stimulus.streams.items():
            self.of_beep[symbol, False] = self._make_tone(train.common_hz, train.ear)
            self.of_beep[symbol, True] = self._make_tone(train.rare_hz, train.ear)
            self.of_group[(symbol,)] = self.of_beep[symbol, True]
        if protocol.groups.fillers:
            self.of_group[FILLER] = self._make_tone(stimulus.filler_hz)

    def stimuli_to_preload(self) -> Iterator[Sound]:
        yield from (*self.of_group.values(), *self.of_beep.values())
        for symbol in self._protocol.matrix.symbols:
            yield from self.announce(symbol)

    def find_for_key(self, symbol: str | None) -> list[Sound]:
        """Return the sounds that the participant should count for a key."""
        return [sound for group, sound in self.of_group.items() if symbol in group]

    def announce(self, symbol: str | None) -> list[Sound]:
        """Return the sounds that tell the participant which key was selected."""
        protocol = self._protocol
        if symbol and len(self.find_for_key(symbol)) > 1 and protocol.stimulus.spoken:
            return [protocol.words.spoken(protocol.matrix.label(symbol))]
        return self.find_for_key(symbol)

    def plan_beeps(
        self, n_repetitions: int, timebase: Timebase, rng: np.random.Generator
    ) -> list[Beep]:
        """Return a trial's beeps, each at its nearest frame, and never two rare ones running."""
        stimulus, round_s = self._protocol.stimulus, self._protocol.round_s()
        beeps = []
        for symbol, stream in stimulus.streams.items():
            rare, first = True, rng.uniform(0, stream.period_s)
            for onset in np.arange(first, n_repetitions * round_s, stream.period_s).tolist():
                rare = not rare and rng.random() < stimulus.rare_share / (1 - stimulus.rare_share)
                frame = round(onset * timebase.refresh_hz)
                beeps.append(Beep(frame, symbol, rare, int(onset / round_s)))
        return sorted(beeps)

    def _make_sound(self, name: str, names: list[str]) -> Sound:
        protocol, stimulus = self._protocol, self._protocol.stimulus
        ear = stimulus.ears.get(name, "both")
        if stimulus.sounds:
            return Sound(stimulus.sounds[name], 0.0, 0.0, ear)
        if stimulus.spoken:
            # A voice spells out a short word in capitals.
            word = protocol.matrix.label(name).lower() if protocol.groups.kind == "single" else name
            return protocol.words.spoken(word, ear)
        # Tones rise in equal musical steps.
        usual = LOW_HZ * (HIGH_HZ / LOW_HZ) ** (names.index(name) / (len(names) - 1))
        return self._make_tone(stimulus.tones_hz.get(name, usual), ear)

    def _make_tone(self, hz: float, ear: Ear = "both") -> Sound:
        return Sound("", hz, self._protocol.timing.flash_s, ear, self._protocol.stimulus.timbre)
