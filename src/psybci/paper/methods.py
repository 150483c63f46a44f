"""The methods of a whole study, from what was recorded and how it was analysed."""

from collections import Counter
from collections.abc import Sequence

import mne

from psybci import __version__
from psybci.paper.eeg import MIN_TRIALS, N_PERMUTATIONS, Responses
from psybci.paper.gathering import Gathered
from psybci.paper.responses import RECIPES
from psybci.runs.items import Item, RunItem
from psybci.studies.analysis_plan import Analysis
from psybci.studies.report import people_in_words

REFERENCES = (
    "Gramfort et al. (2013), MEG and EEG data analysis with MNE-Python, Front. Neurosci. 7, 267",
    "Holm (1979), A simple sequentially rejective multiple test procedure, "
    "Scand. J. Stat. 6, 65-70",
    "Korn and Graubard (1998), Confidence intervals for proportions with small expected number "
    "of positive counts estimated from survey data, Surv. Methodol. 24, 193-201",
    "Maris and Oostenveld (2007), Nonparametric statistical testing of EEG- and MEG-data, "
    "J. Neurosci. Methods 164, 177-190",
    "Seabold and Perktold (2010), statsmodels, Proc. 9th Python in Science Conference, 92-96",
    "Wolpaw et al. (2002), Brain-computer interfaces for communication and control, "
    "Clin. Neurophysiol. 113, 767-791",
)
_HOW = {
    "evoked": "Epochs ran from {0:g} to {1:g} s, less their mean before the event.",
    "rhythms": "Epochs ran from {0:g} to {1:g} s, with an average reference if there were 8 "
    "channels or more. Power came from Morlet wavelets of f/2 cycles, relative to the tasks' mean "
    "until 0.2 s before the cue. Left and right were tested as contralateral less ipsilateral.",
    "flicker": "Each trial's periodogram began 0.14 s after its onset. The SNR is the mean power "
    "over that of the neighbouring frequencies.",
}
STATISTICS = (
    "The person was the unit of analysis. Each measure had a linear mixed model (statsmodels, "
    "REML; Seabold and Perktold 2010) with whichever of condition, group and visit varied, their "
    "interactions, and random intercepts for people, and for their conditions and visits if both "
    "varied. Its F tests have the degrees of freedom of a split-plot design, and assume "
    "sphericity. Pairs were compared by paired or Welch's t tests, two-sided, with Cohen's dz or "
    "d. Accuracies were analysed as the empirical log odds of their counts, and their intervals "
    "follow Korn and Graubard (1998). Holm's (1979) correction was applied to the planned tests, "
    "and separately to all the exploratory ones. The ITR is that of Wolpaw et al. (2002)."
)


def methods_of(
    sources: Sequence[Item], found: Gathered, cells: Sequence[Responses], plan: Analysis
) -> dict[str, list[str]]:
    """Paragraphs, by their headings."""
    own = [source for source in sources if isinstance(source, RunItem)]
    runs: list[dict[str, object]] = [{"subject": source.subject} for source in sources]
    runs += [{"subject": run.subject, "run": run.path} for run in own]
    recorded = [f"{what} ({n} recordings)" for what, n in found.amplifiers.items()]
    simulated = " The participants were simulated." * found.simulated
    protocols = [run.manifest.protocol for run in own]
    return {
        "Participants": [f"There were {people_in_words(runs)}.{simulated}"],
        "Recording": [f"The signal had {' or '.join(recorded)}.", *_rigs(own)],
        "Stimuli and decoders": [
            _condition(name, text, own) for name, text in found.stimuli.items()
        ],
        "EEG analysis": [
            _eeg(kind, cells, found, plan) for kind in dict.fromkeys(c.kind for c in cells)
        ],
        "Statistics": [STATISTICS],
        "References": sorted({*REFERENCES, *(p.citation for p in protocols if p.citation)}),
    }


def _rigs(runs: Sequence[RunItem]) -> list[str]:
    rigs: Counter[str] = Counter()
    for manifest in (run.manifest for run in runs):
        rig, site = manifest.rig, manifest.reference_site
        text = f"psybci {manifest.versions['psybci']} "
        text += (
            "displayed no stimuli"
            if rig.display == "none"
            else f"drew stimuli with PsychoPy at {rig.refresh_hz:.0f} Hz"
            + ", without assured vertical synchronisation" * (not manifest.fit_for_timing)
        )
        text += f". The amplifier was {manifest.maker}" if manifest.maker else ""
        text += f". The reference was {site}" if site else ""
        lag = f"a measured lag of {1e3 * rig.lag_s:.1f} ms" if rig.lag_s else "no lag"
        rigs[f"{text}. Markers were corrected for {lag}"] += 1
    return [f"{text} ({n} runs)." for text, n in rigs.items()]


def _condition(name: str, stimuli: str, runs: Sequence[RunItem]) -> str:
    protocol = next(run.manifest.protocol for run in runs if run.condition == name)
    decoder = protocol.decoder
    return (
        f"{name} used the protocol {protocol.name}. {stimuli} The decoder was {decoder.name}, on "
        f"{decoder.window[0]:g} to {decoder.window[1]:g} s of causally filtered EEG."
    )


def _eeg(kind: str, cells: Sequence[Responses], found: Gathered, plan: Analysis) -> str:
    recipe = RECIPES[kind].under(plan)
    own = [a for p, each in found.averages.items() if p.kind == kind for a in each.values()]
    n_kept, n_trials = sum(a.n_kept for a in own), sum(a.n_trials for a in own)
    text = (
        f"With MNE-Python {mne.__version__} (Gramfort et al. 2013) and psybci {__version__}, the "
        f"EEG was filtered from {recipe.band[0]:g} to {recipe.band[1]:g} Hz with a zero-phase FIR "
        f"filter. {_HOW[kind].format(*recipe.epoch)} Trials over {recipe.reject_uv:g} µV peak to "
        f"peak at any channel were rejected, which kept {n_kept} of {n_trials}. A channel that was "
        "flat, or alone exceeded that in most trials, was left out first."
    )
    if kind == "flicker":
        return text
    cell = next(cell for cell in cells if cell.kind == kind)
    windows = ", ".join(f"{n} {a:g} to {b:g} s" for n, (a, b) in cell.windows().items())
    return (
        f"{text} A person needed {MIN_TRIALS} clean trials of each class. The windows ({windows}) "
        f"were {'those of the analysis plan' if plan.windows else 'conventional ones'}, and were "
        "not chosen from these data. Cluster permutation tests (Maris and Oostenveld 2007) covered "
        "all channels and all times after the event, with a threshold of p < 0.05, two-sided, "
        f"and up to {N_PERMUTATIONS} permutations. Their p values were multiplied by the number of "
        "tests."
    )
