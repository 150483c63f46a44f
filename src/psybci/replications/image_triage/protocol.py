"""The protocol of image triage, and which images a run shows in which sequences."""

import math
from collections.abc import Mapping
from itertools import islice
from pathlib import Path, PurePath
from typing import ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from psybci.core.settings import File, Line, Paragraphs, Section, setting
from psybci.errors import PsybciError
from psybci.framework.appearance import Pictures
from psybci.framework.protocol import ParadigmProtocol, Words
from psybci.framework.task import TaskSpec
from psybci.paradigms.typing.protocol import Shown
from psybci.replications.image_triage.chips import cut_into_chips
from psybci.replications.landscapes.painting import name_landscape


class Stream(Section):
    images: int = setting(100, "The number of images in a sequence.", ge=5, le=200)
    targets: int = setting(2, "The number of targets in each calibration sequence.", ge=1)
    min_gap: int = setting(5, "The least number of other images between two targets.", ge=0, le=20)


class Timing(Section):
    fixation_s: Shown = setting(2.0, "How long the fixation cross is shown before a sequence.")
    image_s: float = setting(0.1, "How long each image is shown.", ge=0.05, le=0.2)
    result_s: Shown = setting(
        2.0, "How long the images are shown in their new order, after a sequence."
    )


class Images(Section):
    folder: File = setting(
        "",
        "Up to 100,000 images, with known targets in the subfolder `targets`. With none, images "
        "are generated.",
    )
    large_image: File = setting("", "One image to be cut into chips, in place of a folder.")
    chip_px: int = setting(512, "The side of a chip, in pixels.", ge=32, le=4096)
    targets_at: tuple[tuple[int, int], ...] = setting(
        (),
        "Known targets in the large image, as pixels from its left and its top.",
        max_length=10_000,
    )
    sequences: int = setting(
        25,
        "The number of sequences in a run. Online, each image of a folder is shown once instead.",
        ge=1,
        le=2000,
    )
    instructions: Paragraphs = setting(
        "Pictures will pass very quickly. Keep your eyes on the centre, and silently count those "
        "that show a person.\n\nBlink between the sequences.",
        "The instructions that are shown before the run.",
    )

    @property
    def source(self) -> str:
        return self.large_image or self.folder

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.folder and self.large_image:
            raise ValueError("give a folder or a large_image, and not both")
        return self


class Review(Section):
    best: int = setting(
        0,
        "How many of the best-ranked images the participant judges at the end. 0 has no review.",
        ge=0,
        le=5000,
    )
    limit_s: Shown = setting(10.0, "How long an image stays if the participant does not answer.")
    simulated: bool = setting(False, "Simulate the key presses. A `sim:` source sets this.")


class RsvpWords(Words):
    before: Line = setting("As shown", "The title of the images' first order.")
    after: Line = setting("Sorted by your response", "The title of their new order.")
    review: Line = setting("J: a target      F: no target", "Shown below each image of the review.")


class RsvpProtocol(ParadigmProtocol):
    flickers: ClassVar[bool] = True

    pictures: Pictures = Pictures(scale="each")
    stimulus_keys: ClassVar[tuple[str, ...]] = ("timing.image_s",)
    sequence: Stream = Stream()
    timing: Timing = Timing()
    calibration: Images = Images()
    online: Images = Images()
    review: Review = Review()
    words: RsvpWords = RsvpWords()

    def stimulus_sizes(self) -> dict[str, float]:
        return {"the longer side of the largest image": self.pictures.largest(self.screen)}

    def methods(self, task: TaskSpec, ms: Mapping[str, str]) -> str:
        shown = self.online if self.online.source else self.calibration
        images = "Generated images"
        if shown.large_image:
            images = f"Chips of {shown.chip_px} pixels from {PurePath(shown.source).name}"
        elif shown.folder:
            images = f"Images from the folder {PurePath(shown.source).name}"
        return (
            f"{images} were shown for {ms['timing.image_s']} each, in sequences of up to "
            f"{self.sequence.images}."
        )

    def expected_seconds(self, phase: str) -> float:
        timing = self.timing
        each_s = timing.fixation_s + self.sequence.images * timing.image_s + self.decoder.window[1]
        if phase == "online":
            return self.with_pauses(self.online.sequences, each_s + timing.result_s)
        return self.with_pauses(self.calibration.sequences, each_s)

    def needs_keys(self) -> bool:
        return bool(self.review.best) and not self.review.simulated

    def for_simulation(self) -> Self:
        return self.changed("review", simulated=True) if self.review.best else self

    def for_demo(self) -> Self:
        brief = super().for_demo().changed("online", sequences=2)
        return brief.changed("review", best=min(self.review.best, 8))

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        if self.sequence.targets > self.sequence.images // 5:
            raise ValueError("sequence.targets can be a fifth of sequence.images at most")
        if hasattr(self, "screen"):
            self.pictures.largest(self.screen)
        return self


class TriageSpec(TaskSpec):
    kind = "triage"


SUFFIXES = {".bmp", ".gif", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}
MAX_IMAGES = 100_000


class Image(NamedTuple):
    """One image to show. `target` is None where nobody knows."""

    name: str
    file: str
    target: bool | None


def list_images(settings: Images, stream: Stream, rng: np.random.Generator) -> list[Image]:
    if settings.large_image:
        return _list_chips(settings)
    if not settings.folder:
        first = int(rng.integers(10**6))
        images = []
        for number in range(settings.sequences * stream.images):
            is_target = number % stream.images < stream.targets
            name = name_landscape(first + number, is_target)
            images.append(Image(name, name, is_target))
        return images
    folder = Path(settings.folder)
    found = (
        p for p in folder.rglob("*") if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")
    )
    names = sorted(path.relative_to(folder).as_posix() for path in islice(found, MAX_IMAGES + 1))
    if not 5 <= len(names) <= MAX_IMAGES:
        raise PsybciError(
            f"{folder} must hold 5 to {MAX_IMAGES:,} images ({', '.join(sorted(SUFFIXES))}), and "
            f"holds {len(names) if len(names) < 5 else 'more'}."
        )
    kinds = [name.lower().startswith(("targets/", "target/")) for name in names]
    labels = kinds if any(kinds) else [None] * len(names)
    return [Image(n, str(folder / n), kind) for n, kind in zip(names, labels, strict=True)]


def _list_chips(settings: Images) -> list[Image]:
    chips, places = cut_into_chips(settings.large_image, settings.chip_px), settings.targets_at
    if not 5 <= len(chips) <= MAX_IMAGES:
        raise PsybciError(
            f"{settings.large_image} must give 5 to {MAX_IMAGES:,} chips, and gives "
            f"{len(chips):,}. Change chip_px."
        )
    if outside := [place for place in places if not any(chip.holds(*place) for chip in chips)]:
        raise PsybciError(
            f"targets_at has {list(outside[0])}, which is outside {settings.large_image}."
        )
    return [
        Image(
            f"x{chip.left}-y{chip.top}",
            chip.name(),
            any(chip.holds(*place) for place in places) if places else None,
        )
        for chip in chips
    ]


def deal_images(images: list[Image], stream: Stream, rng: np.random.Generator) -> list[list[Image]]:
    """Return sequences that show every image once. Known targets are spread evenly."""
    deck = sorted((images[i] for i in rng.permutation(len(images))), key=lambda i: not i.target)
    n_sequences = math.ceil(len(deck) / stream.images)
    return [_spread(deck[first::n_sequences], stream, rng) for first in range(n_sequences)]


def draw_training_sequences(
    images: list[Image], settings: Images, stream: Stream, rng: np.random.Generator
) -> list[list[Image]]:
    """Return sequences with the set number of targets. An image may be in several."""
    if not settings.source:
        return deal_images(images, stream, rng)
    pools = [[image for image in images if image.target is kind] for kind in (True, False)]
    counts = (stream.targets, stream.images - stream.targets)
    if any(len(pool) < count for pool, count in zip(pools, counts, strict=True)):
        if settings.large_image:
            raise PsybciError(
                f"Calibration needs {counts[0]} chips with a place from calibration.targets_at, "
                f"and {counts[1]} without. Add places, or lower sequence.images."
            )
        raise PsybciError(
            f"Calibration needs {counts[0]} images in {Path(settings.folder, 'targets')} and "
            f"{counts[1]} others beside that folder. Add some, or lower sequence.images."
        )
    sequences = []
    for _ in range(settings.sequences):
        drawn = []
        for pool, count in zip(pools, counts, strict=True):
            drawn += [pool[i] for i in rng.choice(len(pool), count, replace=False)]
        sequences.append(_spread(drawn, stream, rng))
    return sequences


def _spread(images: list[Image], stream: Stream, rng: np.random.Generator) -> list[Image]:
    """Shuffle, with targets apart if it can be: one that closely follows another is missed."""
    for _ in range(20):
        order = [images[i] for i in rng.permutation(len(images))]
        places = [place for place, image in enumerate(order) if image.target]
        if np.all(np.diff([-3, *places]) > stream.min_gap):
            break
    return order
