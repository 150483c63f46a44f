"""The methods of a whole study, from what its runs stored and how they were analysed."""

import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

import mne

from psybci import __version__
from psybci.analysis.privacy import WITHHELD, is_public_setting
from psybci.analysis.report.methods import describe_sizes, find_built_in, mark_gap
from psybci.calibration.responses.base import name_cell
from psybci.core.settings import PAPER_SECTIONS, flatten_sections, format_value, is_of_the_design
from psybci.storage.certification import quote_certificate
from psybci.storage.items import FileItem, Item, RunItem, shorten_path
from psybci.storage.manifest import Manifest
from psybci.storage.protocols import StoredProtocol
from psybci.studies.paper.cleaning import MIN_TO_INTERPOLATE, STUCK_S
from psybci.studies.paper.clusters import N_PERMUTATIONS, TESTED_HZ
from psybci.studies.paper.cohort import MANY_DROPPED, Cohort, is_rest
from psybci.studies.paper.design_methods import describe_design, describe_people
from psybci.studies.paper.eeg import Eeg
from psybci.studies.paper.flow import Flow, Roll
from psybci.studies.paper.recipes import AVERAGE
from psybci.studies.paper.results import Results
from psybci.studies.paper.statistics import MAX_TRIAL_RATIO
from psybci.studies.statistics import Rows

# These describe a protocol, and change nothing that it does.
_NOTES = ("summary", "purpose", "citation", "ours", "second_hand", "format_version")
_ADDRESSES = ("amplifier.mac_address", "amplifier.ip_address", "amplifier.serial_number")
_LONGEST, _MOST_VALUES = 300, 4
REFERENCES = {
    "Gramfort et al.": "Gramfort et al. (2013), MEG and EEG data analysis with MNE-Python, "
    "Front. Neurosci. 7, 267",
    "Holm": "Holm (1979), A simple sequentially rejective multiple test procedure, "
    "Scand. J. Stat. 6, 65-70",
    "Korn and Graubard": "Korn and Graubard (1998), Confidence intervals for proportions with "
    "small expected number of positive counts estimated from survey data, Surv. Methodol. 24, "
    "193-201",
    "Kuznetsova et al.": "Kuznetsova et al. (2017), lmerTest package: tests in linear mixed "
    "effects models, J. Stat. Softw. 82(13)",
    "Maris and Oostenveld": "Maris and Oostenveld (2007), Nonparametric statistical testing of "
    "EEG- and MEG-data, J. Neurosci. Methods 164, 177-190",
    "Seabold and Perktold": "Seabold and Perktold (2010), statsmodels, Proc. 9th Python in "
    "Science Conference, 92-96",
    "Wolpaw et al.": "Wolpaw et al. (2002), Brain-computer interfaces for communication and "
    "control, Clin. Neurophysiol. 113, 767-791",
}
UNIT = "The person was the unit of analysis, and each of their visits had the same weight."
# By the table of tests that each describes.
TESTS = {
    "models": "Effects were tested in a linear mixed model (statsmodels, REML; Seabold and "
    "Perktold 2010) with whichever of condition, group and visit varied, their interactions, and "
    "random intercepts for people, and for their conditions and visits if both varied. Its type "
    "III F tests have Satterthwaite's degrees of freedom (Kuznetsova et al. 2017), and assume "
    "sphericity.",
    "contrasts": "Pairs were compared by two-sided t tests, over the visits with both: paired, "
    "with Cohen's dz, or else Welch's with Cohen's d, after each person's mean was adjusted for "
    "any visits that they missed.",
    "trends": "Trends over visits and over places in a visit are each person's slope, tested "
    "against zero.",
}
HOLM = (
    "Holm's (1979) correction was applied separately to the planned tests, the exploratory ones "
    "and the trends, and separately for the EEG."
)
ACCURACIES = (
    "An accuracy a was tested as its log odds, log((aN + 0.5) / (N - aN + 0.5)), where N is the "
    f"median number of trials in that test. If one cell had over {MAX_TRIAL_RATIO:g} times the "
    "trials of another, it was tested as it is. The intervals of mean accuracies follow Korn and "
    "Graubard (1998). The ITR is that of Wolpaw et al. (2002), with the pauses."
)
DIFFERENCES = "Settings that differed"
_TIMED = ("timing", "calibration", "online")
_COUNTS = ("trials", "repetitions", "blocks", "steps", "sequences")
_NUMBER = re.compile(r"(?<![\w.-])(\d+(?:\.\d+)?)(?![\w-])")
People = dict[str, set[str]]
"""Who had each value of one key."""


class StoredSettings:
    """Every key's values in each group and condition, with the people who had each.

    Texts of free writing are withheld, and files are known by their names alone.
    """

    def __init__(self, cohort: Cohort) -> None:
        self._by_key: dict[str, dict[tuple[str, str], People]] = defaultdict(dict)
        self._shown: dict[tuple[str, str], str] = {}
        runs = [run for run in cohort.items if isinstance(run, RunItem) and not is_rest(run)]
        is_private = any(cohort.facts[run].is_private for run in runs)
        for run in runs:
            for key, value in _list_values(run).items():
                text = format_value(value)
                people = self._by_key[key].setdefault((run.group, run.condition), defaultdict(set))
                people[text].add(run.subject)
                is_public = is_public_setting(key, value) or key.startswith("the checksum")
                is_hidden = key in _ADDRESSES or (is_private and not is_public)
                shown = WITHHELD if is_hidden and value else format_value(_drop_folders(value))
                self._shown[key, text] = " ".join(shown.split())

    def to_rows(self) -> Rows:
        return [
            {"group": group, "condition": condition, "key": key}
            | {"setting": self._shown[key, text], "n": len(subjects)}
            for key, cells in self._by_key.items()
            for (group, condition), people in sorted(cells.items())
            for text, subjects in people.items()
        ]

    def list_differences(self) -> Iterator[str]:
        """Return a line for each key that was not the same in every run that has it."""
        for key, cells in self._by_key.items():
            cells = dict(sorted(cells.items()))
            if len({text for people in cells.values() for text in people}) < 2:
                continue
            places = defaultdict(list)
            for cell, people in cells.items():
                places[self._describe(key, people), *people].append(name_cell(*cell))
            parts = (f"{words} in {' and '.join(own)}" for (words, *_), own in places.items())
            yield f"`{key}`: {'; '.join(parts)}."

    def list_changes(self, condition: str, protocol: StoredProtocol) -> str:
        """Return how all runs of a condition differed from the built-in protocol."""
        built_in = find_built_in(protocol)
        if not built_in:
            return "All of its settings are in the table settings.csv."
        changes = []
        for key, usual in flatten_sections(built_in.model_dump(mode="json")).items():
            cells = self._by_key.get(key, {}).items()
            texts = {text for (_, own), people in cells if own == condition for text in people}
            if len(texts) == 1 and format_value(usual) not in texts and is_of_the_design(key):
                changes.append(f"`{key}` = {self._shown[key, texts.pop()]:.{_LONGEST}}")
        if not changes:
            return ""
        return f"It differed from psybci's {built_in.name} in: {'; '.join(changes)}."

    def _describe(self, key: str, people: People) -> str:
        if len(people) > _MOST_VALUES:
            return f"{len(people)} values, which settings.csv lists,"
        if len(people) == 1:
            return f"{self._shown[key, next(iter(people))]:.{_LONGEST}}"
        return " or ".join(
            f"{self._shown[key, text]:.{_LONGEST}} (n = {len(subjects)})"
            for text, subjects in people.items()
        )


def _list_values(run: RunItem) -> dict[str, Any]:
    table = run.manifest.protocol.model_dump(mode="json")
    table = {key: value for key, value in table.items() if key not in (*_NOTES, *PAPER_SECTIONS)}
    values = {key: value for key, value in table.items() if not isinstance(value, dict)}
    values |= flatten_sections(table)
    if hashes := run.manifest.stimuli.values():
        # Two conditions can show other pictures under the same names.
        digest = hashlib.sha256(" ".join(sorted(hashes)).encode()).hexdigest()
        values[f"the checksum of the stimulus files ({run.manifest.phase})"] = digest[:8]
    if not run.simulated:
        values = {key: value for key, value in values.items() if not key.startswith("simulator.")}
    return values


def _drop_folders(value: Any) -> Any:
    """Return a value with each whole path cut to its name, as a folder may name its user."""
    if isinstance(value, Mapping):
        return {key: _drop_folders(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_drop_folders(part) for part in value]
    paths = (PurePosixPath(value), PureWindowsPath(value)) if isinstance(value, str) else ()
    return next((path.name for path in paths if path.is_absolute() and len(path.parts) > 2), value)


def write_methods(
    results: Results,
    roll: Roll,
    flows: Sequence[Flow],
    settings: StoredSettings,
    analysed: Collection[str],
) -> dict[str, list[str]]:
    """Return the paragraphs of each heading that has any."""
    cohort = results.cohort
    runs = [item for item in cohort.items if isinstance(item, RunItem)]
    sections = {
        "Participants": describe_people(cohort, roll, analysed),
        "Design": describe_design(cohort, roll, results.visits),
        "Recording": [*_describe_amplifiers(results, runs), *_describe_screens(cohort, runs)],
        "Stimuli and decoders": list(_describe_conditions(cohort, runs, settings)),
        DIFFERENCES: list(settings.list_differences()),
        "EEG analysis": [_describe_eeg(eeg, results) for eeg in results.eeg],
        "People and trials": [
            *(flow.describe(results.visits.names) for flow in flows),
            *(f"Left out: {shorten_path(each.path)}: {each.reason}" for each in roll.omitted),
            *(text for text in results.warnings if text.startswith("Left out of the EEG")),
        ],
        "Statistics": _describe_statistics(results),
    }
    text = " ".join(paragraph for own in sections.values() for paragraph in own)
    cited = {reference for name, reference in REFERENCES.items() if name in text}
    sections["References"] = sorted(cited | {run.manifest.protocol.citation for run in runs})
    return {title: [*filter(None, own)] for title, own in sections.items() if any(own)}


def _describe_statistics(results: Results) -> list[str]:
    made = []
    for name, words in TESTS.items():
        if any(row["p_value"] is not None for row in getattr(results.tests, name)):
            made.append(words)
    if not made:
        return [UNIT] if results.measures else []
    paragraphs = [results.cohort.about_plan, " ".join([UNIT, *made, HOLM])]
    if any(measure.name == "accuracy" for measure in results.measures):
        paragraphs.append(ACCURACIES)
    return paragraphs + results.tests.warnings


def _split_sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z[])", text)


def _join_by_cell(texts: Iterable[tuple[Item, str]]) -> str:
    """Return each distinct sentence once, with where it holds unless that is everywhere."""
    texts = [(item, text) for item, text in texts if text]
    holders: dict[str, list[Item]] = defaultdict(list)
    for item, text in texts:
        for sentence in _split_sentences(text):
            holders[sentence].append(item)
    parts = [sentence for sentence, items in holders.items() if len(items) >= len(texts)]
    for sentence, items in holders.items():
        if len(items) < len(texts):
            people = {(name_cell(item.group, item.condition), item.subject) for item in items}
            cells = Counter(cell for cell, _ in sorted(people))
            where = " and ".join(f"{cell} (n = {n})" for cell, n in cells.items())
            parts.append(f"In {where}: {sentence}")
    return " ".join(parts)


def _describe_amplifiers(results: Results, runs: Sequence[RunItem]) -> Iterator[str]:
    sentences: list[tuple[Item, str]] = []
    for run in (run for run in runs if not is_rest(run)):
        manifest, eeg = run.manifest, run.manifest.rig.eeg
        known = {"amplifier": manifest.maker, "reference": manifest.reference_site}
        known["ground"] = manifest.protocol.amplifier.ground_site
        text = _describe_signal(eeg.ch_names, eeg.sfreq, {} if run.simulated else known)
        text += f" It was re-referenced to {eeg.describe_reference()}." if eeg.reference else ""
        sentences.append((run, text))
    for source in results.inventory.sources:
        if isinstance(source.item, FileItem):
            known = {"amplifier": source.amplifier, "reference": source.reference, "ground": ""}
            sentences.append((source.item, _describe_signal(source.ch_names, source.sfreq, known)))
    yield _join_by_cell(sentences)


def _describe_signal(ch_names: Sequence[str], sfreq: float, known: Mapping[str, str]) -> str:
    names = f" ({', '.join(ch_names)})" if len(ch_names) <= 32 else ""
    sentences = [f"The EEG had {len(ch_names)} channels{names} at {sfreq:g} Hz."]
    sentences += [f"The {what} was {value}." for what, value in known.items() if value]
    if lacking := [f"the {what}" for what, value in known.items() if not value]:
        sentences.append(mark_gap(", ".join(lacking)))
    return " ".join(sentences)


def _describe_screens(cohort: Cohort, runs: Sequence[RunItem]) -> Iterator[str]:
    yield _join_by_cell((run, _describe_screen(run.manifest)) for run in runs)
    facts = [cohort.facts[run] for run in runs if run.manifest.rig.display != "none"]
    if n_frames := sum(each.n_frames for each in facts):
        n_many = sum(each.dropped_share > MANY_DROPPED for each in facts)
        yield (
            f"{sum(each.n_dropped for each in facts)} of {n_frames} frames were dropped, and at "
            f"most {max(each.dropped_share for each in facts):.2%} in one run. Of {len(facts)} "
            f"runs that count, {n_many} dropped over {MANY_DROPPED:.0%}."
        )
    elif runs:
        yield "With no screen, dropped frames were not measured."
    if cohort.plan.max_dropped_frames < 1:
        yield f"Runs that dropped over {100 * cohort.plan.max_dropped_frames:g}% were left out."


def _describe_screen(manifest: Manifest) -> str:
    rig = manifest.rig
    text = f"psybci {manifest.versions['psybci']} "
    if rig.display == "none":
        text += f"ran at a refresh rate of {rig.refresh_hz:.0f} Hz, and displayed no stimuli"
    else:
        text += f"drew the stimuli with PsychoPy at a refresh rate of {rig.refresh_hz:.0f} Hz"
        if not manifest.fit_for_timing:
            text += ", without assured vertical synchronisation"
    if rig.lag_s:
        text += f". Markers were corrected for a lag of {1e3 * rig.lag_s:.1f} ms."
    else:
        text += ". Markers were not corrected for any lag of the screen or the amplifier."
    sentences = [text, quote_certificate(manifest)]
    if manifest.n_strays:
        sentences.append("A photodiode showed markers out of step with their light.")
    return " ".join(filter(None, sentences))


def _describe_conditions(
    cohort: Cohort, runs: Sequence[RunItem], settings: StoredSettings
) -> Iterator[str]:
    for condition in cohort.sort_conditions(item.condition for item in cohort.items):
        own = [run for run in runs if run.condition == condition]
        if not own:
            yield f"{condition}: " + mark_gap(
                "the task and its stimuli, the timing of a trial, sizes in degrees, the viewing "
                "distance, the refresh rate, and any online decoder"
            )
            continue
        online = [run for run in own if run.manifest.phase == "online"] or own
        protocol = own[0].manifest.protocol
        if is_rest(own[0]):
            yield _join_by_cell((run, cohort.facts[run].stimuli) for run in own)
            continue
        sizes = _list_sizes(own)
        sentences = [
            f"{condition} used the protocol {protocol.name}.",
            _join_by_cell((run, cohort.facts[run].stimuli) for run in online),
            _join_by_cell(
                (run, _describe_timing(run.manifest)) for run in own if run not in online
            ),
            _join_by_cell((run, _describe_timing(run.manifest)) for run in online),
            _join_by_cell(sizes.items()),
            *_merge_numbers(cohort.facts[run].decoder for run in online),
            settings.list_changes(condition, protocol),
        ]
        yield " ".join(filter(None, sentences))


def _list_sizes(runs: Sequence[RunItem]) -> dict[RunItem, str]:
    """Return the sizes of each run's stimuli. A protocol that runs share is checked once."""
    known: dict[str, str] = {}
    sizes = {}
    for run in runs:
        key = run.manifest.protocol.model_dump_json()
        sizes[run] = known[key] = known.get(key) or describe_sizes(run.manifest)
    return sizes


def _describe_timing(manifest: Manifest) -> str:
    """Return the counts and times of a run's trials, as whole frames made them."""
    other = "online" if manifest.phase == "calibration" else "calibration"
    parts = []
    for key, value in flatten_sections(manifest.protocol.model_dump(mode="json")).items():
        section, _, name = key.partition(".")
        if section not in _TIMED or section == other or not value:
            continue
        if name in _COUNTS:
            parts.append(f"{name} {value}")
        elif name.endswith("_s") and isinstance(value, int | float):
            seconds = manifest.durations.get(key, {}).get("achieved_s", value)
            parts.append(f"{name.removesuffix('_s').replace('_', ' ')} {seconds:.4g} s")
    lead = "A calibration" if manifest.phase == "calibration" else "An online run"
    return f"{lead} had: {', '.join(parts)}." if parts else ""


def _merge_numbers(texts: Iterable[str]) -> Iterator[str]:
    """Join the sentences that differ only in their numbers, which become ranges over people."""
    texts = [text for text in texts if text]
    shapes: dict[tuple[str, ...], list[list[str]]] = defaultdict(list)
    for sentence in (each for text in texts for each in _split_sentences(text)):
        parts = _NUMBER.split(sentence)
        shapes[tuple(parts[::2])].append(parts[1::2])
    for words, people in shapes.items():
        ends = ((min(own, key=float), max(own, key=float)) for own in zip(*people, strict=True))
        numbers = [low if low == high else f"{low}–{high}" for low, high in ends]
        sentence = "".join(a + b for a, b in zip(words, [*numbers, ""], strict=True))
        if len(people) < len(texts):
            sentence = f"For {len(people)} of {len(texts)} people: {sentence}"
        yield sentence


def _describe_filter(low: float, high: float) -> str:
    if low and high:
        band = f"from {low:g} to {high:g} Hz"
    elif low or high:
        band = f"with a high-pass at {low:g} Hz" if low else f"with a low-pass at {high:g} Hz"
    else:
        return "The EEG was not filtered."
    return f"The EEG was filtered {band} (zero-phase FIR)."


def _describe_eeg(eeg: Eeg, results: Results) -> str:
    recipe, response = eeg.analysis.recipe, eeg.analysis.response
    usual: dict[tuple[str, ...], str] = {(): "as recorded", (AVERAGE,): "the average"}
    reference = usual.get(recipe.reference, f"the mean of {', '.join(recipe.reference)}")
    limit = ""
    if math.isfinite(recipe.reject_uv):
        limit = f", or over {recipe.reject_uv:g} µV peak to peak"
    mended = {row["subject"] for row in eeg.bad_channels if row["interpolated"]}
    classes = {", ".join(own[:12]) for own in recipe.classes.values()}
    share = response.min_share_of_classes
    needs = "each class" if share == 1 else f"{share:.0%} of the classes"
    sentences = [
        f"For {response.title}, the EEG was analysed with MNE-Python {mne.__version__} "
        f"(Gramfort et al. 2013) and psybci {__version__}, at {recipe.sfreq:g} Hz on the "
        f"same {len(recipe.ch_names)} channels for everyone.",
        *eeg.analysis.notes,
        f"The classes were {'; '.join(sorted(classes))}." if response.takes_classes else "",
        _describe_filter(*recipe.filter_hz),
        "A channel was bad in a recording if it was missing, marked or silent, or if it alone "
        f"spoilt most trials. With {MIN_TO_INTERPOLATE} good electrodes or more it was "
        "interpolated by spherical splines. Otherwise the recording was left out of whatever "
        f"needed that channel. Participants with an interpolated channel: {len(mended)}.",
        f"The reference was {reference}.",
        f"Then trials were rejected if any channel was flat for {STUCK_S:g} s{limit}. At each "
        f"visit a person needed {response.min_trials} or more clean trials of {needs}.",
        response.describe(recipe),
    ]
    chosen = sorted(set(results.cohort.plan.list_eeg_choices()) & set(response.adjustable))
    lead = f"The analysis plan set {', '.join(chosen)}, and the rest" if chosen else "All of this"
    sentences.append(f"{lead} followed psybci's rules, which do not look at the effects.")
    if any(cell.clusters for cell in eeg.cells):
        sentences.append(
            "Cluster permutation tests (Maris and Oostenveld 2007) covered all channels and the "
            f"epoch after its baseline or its event, at up to about {TESTED_HZ} Hz, with a "
            "threshold of p < 0.05, two-sided, and up to "
            f"{N_PERMUTATIONS} permutations. Their p values were multiplied by the number of tests."
        )
    return " ".join(filter(None, sentences))
