"""The chance level of typing and menus: runs with no response, played under the task's rules."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import log_softmax, logit, softmax

from psybci.analysis.chance import Chance, estimate_output_rates
from psybci.analysis.score import group_by_person
from psybci.core.recording import Floats
from psybci.decoding.statistics import ALPHA
from psybci.paradigms.typing.matrix import Matrix
from psybci.paradigms.typing.protocol import TypingSettings, TypingSpec, compute_usual_limit
from psybci.storage.run import Run

N_BIASES, N_ROWS = 100, 200
# With fewer keys, the order of those that are not the target says next to nothing.
MIN_RANKED = 4
# Each key's odds against another's. Before any evidence, nine keys in ten are taken to be fair.
_ODDS = np.exp([0, -4, -2, -1, 1, 2, 3, 4, 5, 6])
_PRIOR = np.array([0.9, *[0.1 / (len(_ODDS) - 1)] * (len(_ODDS) - 1)])
_CREDIBLE = 0.95
N_SURROGATES = 9999
MAX_STEPS = 4_000_000

Prior = Mapping[str, float]
Trial = Mapping[str, Any]
Play = Callable[[Run, Floats, np.random.Generator], tuple[Floats, Floats]]
"""Given a run and evidence with no response: how many selections each surrogate gets right, and
how many it makes."""


class NoResponse:
    """One person's decoder with no response, from what it said of keys that were not the target.

    Where keys flash in a random order, it can prefer none. With flicker it can, and a key's bias is
    told from its ranks in the trials in which it was not wanted.
    """

    def __init__(self, runs: Sequence[Run], keys: Sequence[str]) -> None:
        self._keys = list(keys)
        self.flashes = any(run.named("flash") for run in runs)
        self._coded = all("codes" in run.task_data.get("rule", {}) for run in runs)
        trials = [trial for run in runs for trial in _read_trials(run, self._keys)]
        self._pairs = [pair for pair, _ in trials]
        # (n_trials, n_keys), with NaN where a response could be.
        self._evidence = np.reshape([row for _, row in trials], (-1, len(keys)))
        self._is_ranked = len(keys) >= MIN_RANKED and bool(np.isfinite(self._evidence).any())
        self._beliefs = self._infer_odds()

    @property
    def is_measurable(self) -> bool:
        """Whether a preference can be told from a response: not for a frequency always wanted.

        Codes all have the same spectrum, so no rhythm of the brain favours one.
        """
        return self.flashes or self._coded or len({target for target, _ in self._pairs}) > 1

    def estimate_odds(self) -> Floats:
        """Return the likeliest odds, (1, n_keys). A key counts as fair unless shown not to be."""
        if not (self.flashes or self._is_ranked):
            return self._count_errors()
        biased = self._beliefs[:, 0] < 1 - _CREDIBLE
        return np.where(biased, np.exp(self._beliefs @ np.log(_ODDS)), 1.0)[None]

    def _count_errors(self) -> Floats:
        """Return odds, (1, n_keys), from how often each key was selected when not wanted."""
        rates = estimate_output_rates(self._pairs, self._keys)
        return np.array([[rates[key] + 1e-9 for key in self._keys]])

    def estimate_cautious_odds(self) -> Floats:
        """Return odds, (1, n_keys), in which a key that was mostly wanted counts as preferred.

        That is backspace in a run that goes badly, and too few trials then tell its bias.
        """
        odds, n = self._count_errors(), len(self._pairs)
        key, n_wanted = Counter(target for target, _ in self._pairs).most_common(1)[0]
        if n_wanted > n / 2 and key in self._keys:
            share = sum(made == key for _, made in self._pairs) / n
            index = self._keys.index(key)
            odds[0, index] = max(odds[0, index], share / (1 - share + 1e-9) * odds.sum())
        return odds

    def sample_odds(self, rng: np.random.Generator) -> Floats:
        """Draw from all the odds that the evidence allows, (n_draws, n_keys), for the p value."""
        if self.flashes:
            return self.estimate_odds()
        if not self._is_ranked:
            made = Counter(symbol for _, symbol in self._pairs)
            return np.array([[made[key] + 1e-9 for key in self._keys]])
        steps = (np.arange(N_BIASES) + 0.5) / N_BIASES
        drawn = [_ODDS[np.searchsorted(own.cumsum(), steps)] for own in self._beliefs]
        return np.asarray(rng.permuted(np.transpose(drawn), axis=0))

    def draw(self, odds: Floats, rng: np.random.Generator) -> Floats:
        """Deal a trial's evidence to the keys again at these odds: (n_draws, n_rows, n_keys)."""
        n_draws, n_keys = len(odds), len(self._keys)
        shape = n_draws, N_BIASES * N_ROWS // n_draws, n_keys
        order = np.argsort(np.log(odds)[:, None] + rng.gumbel(size=shape))
        pools = [row[np.isfinite(row)] for row in self._evidence if np.isfinite(row).sum() > 1]
        places = (np.arange(n_keys) + 0.5) / n_keys
        # With nothing known of its size, the evidence outweighs any prior.
        values = np.array([np.quantile(pool, places) for pool in pools] or [1e6 * places])
        values += 1e-9 * np.arange(n_keys)  # breaks ties
        dealt = np.empty(shape)
        np.put_along_axis(dealt, order, values[rng.integers(len(values), size=shape[:2])], axis=2)
        return dealt

    def _infer_odds(self) -> Floats:
        """Return the posterior of each key's odds, (n_keys, n_odds), in Plackett-Luce's model."""
        logs = np.tile(np.log(_PRIOR), (len(self._keys), 1))
        for row in self._evidence if self._is_ranked and not self.flashes else ():
            known = np.flatnonzero(np.isfinite(row))
            others = np.arange(len(known) - 1, -1, -1)[:, None]
            first = _ODDS / (_ODDS + others)
            passed_over = np.cumprod(np.vstack([np.ones(len(_ODDS)), 1 - first[:-1]]), axis=0)
            # The chance of each rank or a lower one. Keys that tie share their ranks.
            at_most = np.vstack([passed_over, np.zeros(len(_ODDS))])
            above = (row[known] > row[known, None]).sum(axis=1)
            through = (row[known] >= row[known, None]).sum(axis=1)
            logs[known] += np.log(at_most[above] - at_most[through] + 1e-300)
        return np.asarray(softmax(logs, axis=1))


def _take_log(prior: Mapping[str, float] | None, keys: Sequence[str]) -> Floats:
    return np.log([prior[key] for key in keys]) if prior else np.zeros(len(keys))


def _read_priors(run: Run) -> dict[int, Mapping[str, float]]:
    """Return the language's priors that took part in the decisions, by selection."""
    took_part = run.named("flash") or run.task_data.get("rule", {}).get("stopping") == "evidence"
    return {m.data["selection"]: m.data["prior"] for m in run.named("prior") if took_part}


def _read_trials(run: Run, keys: list[str]) -> Iterator[tuple[tuple[str, str], Floats]]:
    """Yield each selection's target and symbol, and what the EEG alone said for other keys."""
    rule = run.task_data.get("rule", {})
    decisions = {decision.selection: decision.evidence for decision in run.decisions}
    priors = _read_priors(run)
    if "codes" in rule:
        # The evidence of coded flicker has the prior in it, even where the decision has not.
        priors = {marker.data["selection"]: marker.data["prior"] for marker in run.named("prior")}
    groups = defaultdict(list)
    for flash in run.named("flash"):
        groups[flash.data["selection"]].append(flash.data["symbols"])
    switch = rule.get("switch")
    on = not switch
    for trial in _list_selections(run):
        number, target = trial["selection"], trial["target"]
        if on:
            evidence = decisions.get(number, {})
            row = np.array([evidence.get(key, np.nan) for key in keys], float)
            row -= _take_log(priors.get(number), keys)
            # A key that often flashed with the target has a share in its response.
            together = Counter(key for group in groups[number] if target in group for key in group)
            counts = np.array([together[key] for key in keys])
            row[(counts > np.median(counts)) | np.equal(keys, target)] = np.nan
            yield (target, trial["symbol"]), row
        on ^= trial["symbol"] == switch


def estimate_surrogate_chance(
    runs: Sequence[Run], keys: Sequence[str], play: Play
) -> Chance | None:
    """Return the chance level and p value of these runs, or None if they cannot be measured."""
    trials = [trial for run in runs for trial in _list_selections(run)]
    people = group_by_person([run for run in runs if _list_selections(run)])
    nulls = [NoResponse(own, keys) for own in people]
    if not all(null.is_measurable for null in nulls):
        return None
    rng = np.random.default_rng(0)
    n_right = sum(trial["symbol"] == trial["target"] for trial in trials)

    def play_at(odds: Sequence[Floats]) -> Chance:
        evidence = [null.draw(each, rng) for null, each in zip(nulls, odds, strict=True)]
        counts = []
        for own, drawn in zip(people, evidence, strict=True):
            counts += [play(run, drawn, rng) for run in own]
        right, made = np.sum(counts, axis=0)
        return Chance.of_surrogates(right / np.maximum(made, 1), n_right / len(trials))

    flickers = not all(null.flashes for null in nulls)
    chance = play_at([null.sample_odds(rng) for null in nulls])
    likeliest = [null.estimate_odds() for null in nulls]
    if not any(map(_read_priors, runs)) and all(np.ptp(odds) < 1e-9 for odds in likeliest):
        chance = chance._replace(level=1 / len(keys))
    elif flickers:
        chance = chance._replace(level=play_at(likeliest).level)
    if n_right < len(trials):
        cautious = play_at([null.estimate_cautious_odds() for null in nulls])
        # Where a preference alone explains the run, it is the best estimate that there is.
        level = cautious.level if flickers and cautious.p_value >= ALPHA else 0.0
        chance = Chance(max(chance.level, level), max(chance.p_value, cautious.p_value))
    return chance.at_least_guessing(len(keys), len(trials), n_right)


def estimate_typing_chance(runs: Sequence[Run], keys: Sequence[str]) -> Chance | None:
    n_trials = sum(len(_list_selections(run)) for run in runs)
    n_surrogates = int(np.clip(MAX_STEPS // (2 * n_trials), 199, N_SURROGATES))

    def play(run: Run, evidence: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        right, made = np.zeros((2, n_surrogates))
        for intended, said in _play_surrogates(run, keys, evidence, n_surrogates, rng):
            right += (intended == said) & (intended >= 0)
            made += intended >= 0
        return right, made

    return estimate_surrogate_chance(runs, keys, play)


def _list_selections(run: Run) -> list[Trial]:
    return [marker.data for marker in run.named("feedback") if marker.data["symbol"] is not None]


def _play_surrogates(
    run: Run, keys: Sequence[str], evidence: Floats, n_surrogates: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield at each selection each surrogate's target key (-1 once it is done) and its choice."""
    task = TypingSpec.model_validate(run.task_data)
    trials, priors = _list_selections(run), _read_priors(run)
    # Pooled runs have as many keys, but not always the same.
    keys = keys if set(keys) == set(task.choices) else task.choices
    number = {key: index for index, key in enumerate(keys)}
    switch, limit = number.get(task.rule.get("switch", ""), -1), len(trials)
    # Undo changes the line by another signal, so then the real run's keys stay the targets.
    if task.corrects_errors and not task.undo and hasattr(run.manifest.protocol, "matrix"):
        matrix = run.manifest.protocol.section("matrix", Matrix)
        path, backspace = _find_path(task, matrix, trials, priors), number[matrix.backspace]
        if trials[-1]["n_correct"] == task.n_planned:
            allowed = run.manifest.protocol.section("online", TypingSettings).limit(task.n_planned)
            # A surrogate that needs longer than the usual limit has made too many errors to match.
            limit = max(limit, min(allowed, compute_usual_limit(task.n_planned)))
    else:
        typed = (trial for trial in trials if number.get(trial["target"]) != switch)
        path, backspace = [(t["target"], priors.get(t["selection"])) for t in typed], -1
    # The last column is for a line with an error in it, or with nothing left to type.
    dues = np.array([*(number.get(key, len(keys)) for key, _ in path), switch])
    under = [*(prior for _, prior in path), None]
    choices, backspace_leads = _find_best_keys(evidence, under, keys, backspace)
    after_key, after_backspace, at_start = _collect_backspace_odds(trials, priors, keys, backspace)
    deletes = np.zeros(n_surrogates, bool)
    # A surrogate keeps its decoder's bias throughout.
    bias = np.arange(n_surrogates) % len(choices)
    place, n_wrong = np.zeros((2, n_surrogates), int)
    n_wrong += number.get(trials[0]["target"]) == backspace
    on = np.full(n_surrogates, switch < 0)
    for _ in range(limit):
        done = (place == len(path)) & (n_wrong == 0)
        due = np.where(n_wrong > 0, backspace, dues[place])
        intended = np.where(on, due, np.where(done, -1, switch))
        row = rng.integers(choices.shape[1], size=n_surrogates)
        where = bias, row, np.where(n_wrong > 0, -1, place)
        # The row is random already, and serves to draw the prior too.
        odds = after_key[row % len(after_key)]
        odds = np.where(deletes, after_backspace[row % len(after_backspace)], odds)
        odds = np.where((place == 0) & (n_wrong == 0), at_start, odds)
        drawn = np.where(backspace_leads[where] + odds > 0, backspace, choices[where])
        # While the keys are off, nothing but the switch can be selected.
        said = np.where(on, drawn, switch)
        yield intended, said
        on = on ^ ((said == switch) & (intended >= 0))
        typing, deletes = (said != switch) & ~done, said == backspace
        if backspace < 0:
            place = place + typing
            continue
        ahead = typing & ~deletes & (said == intended)
        place = np.maximum(place + ahead - (typing & deletes & (n_wrong == 0)), 0)
        n_wrong = np.maximum(n_wrong + (typing & ~ahead) * np.where(deletes, -1, 1), 0)


def _find_best_keys(
    evidence: Floats, priors: Sequence[Prior | None], keys: Sequence[str], backspace: int
) -> tuple[np.ndarray, Floats]:
    """Return under each prior the best key other than backspace, and backspace's lead over it.

    Both are (n_draws, n_rows, n_priors). The lead is that for a backspace with a prior of 0.5.
    """
    others = np.flatnonzero(np.arange(len(keys)) != backspace)
    theirs = evidence[..., others]
    own = evidence[..., backspace] if backspace >= 0 else -np.inf

    def best(prior: Prior | None) -> tuple[np.ndarray, Floats]:
        scores = theirs + log_softmax(_take_log(prior, keys)[others])
        index = scores.argmax(axis=2, keepdims=True)
        return others[index[..., 0]], own - np.take_along_axis(scores, index, axis=2)[..., 0]

    plain = best(None)
    found, leads = zip(*(best(prior) if prior else plain for prior in priors), strict=True)
    return np.stack(found, axis=2), np.stack(leads, axis=2)


def _collect_backspace_odds(
    trials: Sequence[Trial], priors: Mapping[int, Prior], keys: Sequence[str], backspace: int
) -> tuple[Floats, Floats, float]:
    """Return backspace's log odds in the run: after another key, after itself, and at first.

    Its prior grows with the doubt about the last selection. With no response that doubt is large,
    so backspace follows most errors, and is then right.
    """
    key, even = keys[backspace], 1 / len(keys)
    odds = [float(logit(priors.get(t["selection"], {}).get(key, even))) for t in trials]
    after = {False: list[float](), True: list[float]()}
    for before, value in zip(trials, odds[1:], strict=False):
        if before.get("line", True):
            after[before["symbol"] == key].append(value)
    after_key = after[False] or [float(logit(even))]
    return np.array(after_key), np.array(after[True] or after_key), odds[0]


def _find_path(
    task: TypingSpec, matrix: Matrix, trials: Sequence[Trial], priors: Mapping[int, Prior]
) -> list[tuple[str, Prior | None]]:
    """Return the keys that type the rest of the text, with the priors that the run met."""
    goal, place, met = matrix.spell(task.text or ""), task.n_correct_before, {}
    for trial in trials:
        if trial["target"] not in (matrix.backspace, task.rule.get("switch")):
            met[place] = trial["target"], priors.get(trial["selection"])
        place = trial["n_correct"]
    path, place = [], task.n_correct_before
    while place < len(goal):
        path.append(met.get(place, (goal[place], None)))
        # Any other key than the letter completes the word.
        if path[-1][0] != goal[place]:
            place = [*goal, matrix.space].index(matrix.space, place)
        place += 1
    return path
