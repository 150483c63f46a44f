"""Image triage, frame by frame: fixation, the stream of images, and online their new order."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from psybci.core.events import Event, MarkerData
from psybci.framework.paradigm import Frames, Paradigm, Setup, Tick
from psybci.framework.scene import CROSS, CUE, MUTED, Box, Item, Look, Scene, Text
from psybci.framework.screens import InstructionScreens, await_decision, is_paused, show, wait
from psybci.replications.image_triage.protocol import (
    Image,
    RsvpProtocol,
    TriageSpec,
    deal_images,
    draw_training_sequences,
    list_images,
)
from psybci.replications.landscapes.painting import GENERATED

TARGET_KEY, OTHER_KEY = "j", "f"
BATCH = 50
GAP_S = 0.2
SIMULATED_LOOK_S, SIMULATED_SLIPS = 0.8, 0.02
_CELL_COLOR = (0.2, 0.21, 0.24)


class Reviewer:
    def __init__(
        self,
        protocol: RsvpProtocol,
        setup: Setup,
        screens: InstructionScreens,
        sizes: Mapping[str, float],
    ) -> None:
        self._given, self._setup, self._screens = protocol.review, setup, screens
        self._hz, self._sizes = setup.timebase.refresh_hz, sizes
        self.hint = Text(protocol.words.review, 0, -0.42, 0.032, MUTED)

    def review(self, tick: Tick, ranked: Sequence[Image]) -> Frames[None]:
        ranked = ranked[: self._given.best]
        files = tuple(image.file for image in ranked)
        gaps = [
            Scene((*CROSS, self.hint), upcoming=files[n : n + BATCH], image_sizes=self._sizes)
            for n in range(0, len(files), BATCH)
        ]
        for rank in range(len(self._setup.earlier("judged")), len(ranked)):
            yield from self._screens.wait_while_paused(tick)
            gap = gaps[rank // BATCH]
            tick = yield from show(gap, round(GAP_S * self._hz))
            if not tick.loaded:
                yield from wait(gap, lambda tick: tick.loaded)
            tick = yield from self._judge(rank, ranked[rank])

    def _judge(self, rank: int, image: Image) -> Frames[Tick]:
        given = self._given
        about: MarkerData = {"item": image.name, "rank": rank + 1}
        scene, keys = Scene((self.hint,), image=image.file), {TARGET_KEY, OTHER_KEY}
        n_frames = round((SIMULATED_LOOK_S if given.simulated else given.limit_s) * self._hz)
        event = Event("review", about)
        tick = yield from show(scene, n_frames, event, until=lambda t: bool(keys & set(t.keys)))
        key = next((key for key in tick.keys if key in keys), None)
        if given.simulated:
            slips = self._setup.rng.random() < SIMULATED_SLIPS
            key = TARGET_KEY if bool(image.target) != slips else OTHER_KEY
        answer: MarkerData = {"key": key, "marked": key == TARGET_KEY, "is_target": image.target}
        return (yield from show(Scene((self.hint,)), 1, Event("judged", about | answer)))


class Rsvp(Paradigm):
    protocol_type = RsvpProtocol
    family = "erp"
    decoder_defaults = {"name": "hdca", "window": (0, 1)}

    def __init__(self, protocol: RsvpProtocol, setup: Setup) -> None:
        super().__init__(protocol, setup)
        self._online = setup.phase == "online"
        stream, rng = protocol.sequence, setup.rng
        settings = protocol.online if self._online else protocol.calibration
        images = list_images(settings, stream, rng)
        if self._online:
            self._sequences = deal_images(images, stream, rng)
        else:
            self._sequences = draw_training_sequences(images, settings, stream, rng)
        # A session must not find out after calibration that its online images are unfit.
        if protocol.online.source and not self._online:
            images = images + list_images(protocol.online, stream, rng)
        self._files = list(dict.fromkeys(image.file for image in images))
        self._sizes = protocol.pictures.sizes(self._files, protocol.screen)
        self._length = setup.timebase.section("timing", protocol.timing)
        self._tail = round(max(protocol.decoder.window[1], 0) * setup.timebase.refresh_hz)
        self._screens = InstructionScreens(protocol, settings.instructions, setup.timebase)
        self._reviewer = Reviewer(protocol, setup, self._screens, self._sizes)
        self._reviews = self._online and protocol.review.best > 0
        self._scores: dict[str, float] = {}
        for data in setup.earlier("feedback"):
            self._scores |= data.get("scores", {})
        titles = ((protocol.words.before, -0.3), (protocol.words.after, 0.3))
        self._titles = [Text(words, x, 0.3, 0.036, MUTED, 0.55) for words, x in titles]

    def task(self) -> TriageSpec:
        choices = ("target", "nontarget")
        return TriageSpec(mode="triage", choices=choices, n_planned=len(self._sequences))

    def stimuli_to_preload(self) -> Iterator[Look]:
        yield from (*self._screens.stimuli_to_preload(), *self._titles, self._reviewer.hint)

    def images(self) -> Sequence[str]:
        return [file for file in self._files if not file.startswith(GENERATED)]

    def frames(self) -> Frames[None]:
        tick = yield from self._screens.opening()
        selections = self.setup.selections()
        n_done = len(self.setup.earlier("feedback" if self._online else "trial_end"))
        while n_done < len(self._sequences):
            yield from self._screens.wait_while_paused(tick)
            selection, images = next(selections), self._sequences[n_done]
            tick = yield from self._show_stream(selection, images, n_done)
            if tick.paused:
                continue
            ended = Event("trial_end", {"selection": selection})
            if self._online:
                tick = yield from await_decision(Scene(CROSS), selection, ended)
                if not tick.answers(selection):
                    continue
                tick = yield from self._show_result(tick, selection, images)
            else:
                tick = yield from show(Scene(CROSS), self._tail, ended)
            n_done += 1
            if n_done < len(self._sequences):
                tick = yield from self._screens.between_trials(tick, n_done)
        if self._reviews:
            shown = [image for image in chain(*self._sequences) if image.name in self._scores]
            shown.sort(key=lambda image: -self._scores[image.name])
            yield from self._reviewer.review(tick, shown)
        yield from self._screens.farewell()

    def _show_stream(self, selection: int, images: list[Image], n_done: int) -> Frames[Tick]:
        files = tuple(image.file for image in images)
        fixation = Scene(CROSS, upcoming=files, image_sizes=self._sizes)
        cue = Event("cue", {"selection": selection, "position": n_done})
        tick = yield from show(fixation, self._length["fixation_s"], cue, until=is_paused)
        # Fixation lasts until every image is on the graphics card.
        if not tick.loaded and not tick.paused:
            tick = yield from wait(fixation, lambda tick: tick.loaded or tick.paused)
        for number, image in enumerate(images):
            if tick.paused:
                break
            data: MarkerData = {
                "selection": selection,
                "symbols": [image.name],
                "frames": self._length["image_s"],
            }
            if image.target is not None:
                data["trial_type"] = "target" if image.target else "nontarget"
            # The patch alternates, so that a photodiode sees every onset.
            scene = Scene(image=image.file, patch=number % 2 == 0)
            tick = yield from show(scene, self._length["image_s"], Event("flash", data))
        return tick

    def _show_result(self, tick: Tick, selection: int, images: list[Image]) -> Frames[Tick]:
        scores = tick.decision.evidence if tick.decision else {}
        order = sorted(images, key=lambda image: -scores[image.name])
        wanted = "target" if any(image.target for image in images) else None
        top: MarkerData = {"symbol": "target" if order[0].target else "nontarget", "target": wanted}
        items: list[Item] = [*CROSS]
        if wanted:
            before, after = self._titles
            items = [before, after, *_draw_grid(images, before.x), *_draw_grid(order, after.x)]
        n_frames = self._length["result_s"]
        data: MarkerData = {"selection": selection, **top, "frames": n_frames}
        if self._reviews:
            # A resumed run knows only the markers, and must rank these too.
            data["scores"] = dict(scores)
            self._scores |= scores
        event = Event("feedback", data)
        return (yield from show(Scene(tuple(items)), n_frames, event))


def _draw_grid(images: Sequence[Image], centre: float) -> Iterator[Box]:
    """Draw a cell for each image, in which the targets stand out."""
    side = math.ceil(math.sqrt(len(images)))
    step = 0.5 / side
    for place, image in enumerate(images):
        row, column = divmod(place, side)
        x, y = centre + (column - (side - 1) / 2) * step, 0.25 - (row + 0.5) * step
        yield Box(x, y, 0.85 * step, 0.85 * step, CUE if image.target else _CELL_COLOR)
