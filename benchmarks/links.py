"""Radio links that stall, catch up, drift and lose samples, for trying the sample clock."""

from dataclasses import dataclass

import numpy as np
from tables import show

from psybci.acquisition.counters import Cycle
from psybci.acquisition.sample_clock import SampleClock
from psybci.decoding.epochs import GapFiller, locate

COUNTERS = {"none": None, "byte": Cycle(0, 255), "endless": Cycle()}


@dataclass(frozen=True)
class Link:
    """`numbers` are those of the samples that came, and `taken` their true times."""

    sfreq: float
    numbers: np.ndarray
    taken: np.ndarray
    stamps: np.ndarray
    counter: str

    @property
    def counts(self) -> np.ndarray | None:
        return {"none": None, "byte": self.numbers % 256, "endless": self.numbers + 1}[self.counter]

    @property
    def n_lost(self) -> int:
        return int(self.numbers[-1] - self.numbers[0] + 1 - len(self.numbers))


def arrivals(ready: np.ndarray, stalls: list[tuple[float, float]], step_s: float) -> np.ndarray:
    """Nothing passes during a stall, and the backlog then passes one item in `step_s`."""
    ready = ready.copy()
    for start, length in stalls:
        ready[(ready >= start) & (ready < start + length)] = start + length
    turns = np.arange(len(ready)) * step_s
    came = np.maximum.accumulate(ready - turns) + turns
    held = [(a, n) for a, n in stalls if ((came >= a) & (came < a + n - 1e-9)).any()]
    return arrivals(came, held, step_s) if held else came


def random_link(seed: int, seconds: float = 120.0) -> Link:
    """Stalls of up to 2 s, catch-up from 1.25 times, 100 ppm, and with a counter up to 2% loss."""
    rng = np.random.default_rng(seed)
    sfreq, counter = float(rng.choice([125, 250, 256, 500])), str(rng.choice(list(COUNTERS)))
    size, speed = int(rng.choice([1, 4, 12, 32])), rng.choice([1.25, 1.5, 2, 10, 1000])
    taken = 1000 + np.arange(int(seconds * sfreq) // size * size) / sfreq * (
        1 + rng.choice([-1e-4, 1e-4])
    )
    ends = taken[size - 1 :: size]
    starts = np.sort(rng.uniform(taken[0], taken[-1], rng.poisson(seconds / 20)))
    stalls = [(start, rng.uniform(0.1, 2)) for start in starts]
    delays = 0.01 + rng.exponential(rng.choice([0, 0.002, 0.01]), len(ends))
    stamps = np.repeat(arrivals(ends + delays, stalls, size / sfreq / speed), size)
    if rng.random() < 0.5:
        # liblsl dates the rest of a chunk back from its last sample.
        stamps -= np.tile(np.arange(size)[::-1], len(ends)) / sfreq
    loss = 0 if counter == "none" else rng.choice([0, 0.005, 0.02])
    numbers = np.flatnonzero(rng.random(len(taken)) >= loss)
    return Link(sfreq, numbers, taken[numbers], stamps[numbers], counter)


def timed(link: Link, chunk: int = 100_000) -> tuple[np.ndarray, SampleClock]:
    clock = SampleClock(link.sfreq, [cycle] if (cycle := COUNTERS[link.counter]) else [])
    parts, counts = [], link.counts
    for start in range(0, len(link.stamps), chunk):
        rows = slice(start, start + chunk)
        given = None if counts is None else counts[rows]
        parts.append(clock.push(link.taken[rows, None], link.stamps[rows], given)[1])
    return np.concatenate([*parts, clock.finish()[1]]), clock


def marker_errors(link: Link, times: np.ndarray) -> np.ndarray:
    """In samples, less their median, for a marker every 0.37 s that is placed as an epoch is."""
    (taken,), times = GapFiller(link.sfreq)(link.taken[None], times)
    onsets = np.arange(taken[0] + 1, taken[-1] - 1, 0.37)
    places = [locate(times, times, onset, 0.8, link.sfreq) for onset in onsets]
    indices = [place.index if place else np.nan for place in places]
    errors = np.interp(indices, np.arange(len(taken)), taken) - onsets
    return np.nan_to_num((errors - np.nanmedian(errors)) * link.sfreq, nan=np.inf)


def main() -> None:
    links = [random_link(seed) for seed in range(300)]
    results = [timed(link) for link in links]
    errors = np.concatenate([marker_errors(a, b[0]) for a, b in zip(links, results, strict=True)])
    raw = np.concatenate([_unclocked(link) for link in links])
    miscounted = sum(a.n_lost != b[1].n_lost for a, b in zip(links, results, strict=True))
    show(
        [
            f"{len(links)} simulated links of 2 minutes, {len(errors):,} markers",
            "Within 2 samples",
            "Worst, in samples",
            "Links with loss miscounted",
        ],
        [
            [name, f"{np.mean(np.abs(each) <= 2):.2%}", f"{np.abs(each).max():.1f}", count]
            for name, each, count in (
                ("The sample clock", errors, miscounted),
                ("The nearest stamp (peer)", raw, ""),
            )
        ],
    )


def _unclocked(link: Link) -> np.ndarray:
    onsets = np.arange(link.taken[0] + 1, link.taken[-1] - 1, 0.37)
    errors = link.taken[np.searchsorted(np.maximum.accumulate(link.stamps), onsets)] - onsets
    return (errors - np.median(errors)) * link.sfreq


if __name__ == "__main__":
    main()
