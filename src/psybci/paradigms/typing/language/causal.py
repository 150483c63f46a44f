"""A causal language model's tokens, as probabilities of characters and of whole words."""

import copy
import inspect
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.errors import PsybciError
from psybci.paradigms.typing.language.forecast import N_CANDIDATES, Forecast

MAX_TOKENS, MAX_PATH = 512, 16
N_KEPT = 6
# Of the logarithm of a probability. Rounding alone gives less than a tenth of this.
TOLERANCE = 0.01
# What models call the number of tokens that a layer looks back over.
_WINDOWS = ("sliding_window", "window_size", "attention_chunk_size")
# What they call their cache, by their kind and the version of transformers.
_CACHES = ("cache", "cache_params", "past_key_values")
Path = tuple[int, ...]


class NextToken:
    """A model of the transformers library. Every context gets `start` in front, such as a BOS."""

    def __init__(self, model: Any, start: Sequence[int]) -> None:
        import torch

        self._torch, self._model, self._start = torch, model, tuple(start)
        arguments = inspect.signature(model.forward).parameters
        self._cache_name = next((name for name in _CACHES if name in arguments), _CACHES[-1])
        self._config = model.config.get_text_config()
        positions = getattr(self._config, "max_position_embeddings", None) or 0
        longest = min(positions, MAX_TOKENS) if positions > 0 else MAX_TOKENS
        self._room = longest - MAX_PATH - len(start)
        # Not every kind of cache can be cut back, so those of the last few contexts are kept.
        self._kept: dict[Path, tuple[Any, np.ndarray]] = {}

    def after_context(self, context: Sequence[int]) -> np.ndarray:
        return self._work_out(context)[1]

    def after_paths(self, context: Sequence[int], paths: list[Path]) -> np.ndarray:
        """Return a row of probabilities for each way in which the context may go on."""
        cache = copy.deepcopy(self._work_out(context)[0])
        cache.reorder_cache(self._torch.zeros(len(paths), dtype=self._torch.long))
        return self._forward(paths, cache)[1]

    def verify(self, sample: Sequence[int]) -> None:
        """Refuse a model for which these short cuts differ from its plain forward pass."""
        windows = [getattr(self._config, name, None) for name in _WINDOWS]
        lengths = {24, *(n + 4 for n in windows if isinstance(n, int) and 20 < n < self._room)}
        why = "its probabilities, worked out step by step, are not those of its own forward pass"
        try:
            errors = [
                self._measure_error(np.resize(sample, min(n, self._room)).tolist()) for n in lengths
            ]
        # A cache of an unknown kind can fail in any way.
        except Exception as error:
            raise PsybciError(f"{why} ({type(error).__name__}: {error}).") from error
        if not all(error < TOLERANCE for error in errors):
            raise PsybciError(f"{why}.")

    def _measure_error(self, tokens: list[int]) -> float:
        """Go on from a context by one token, by several, and by paths of unequal lengths."""
        found = {tuple(tokens[:n]): self.after_context(tokens[:n]) for n in (-7, -6, -3)}
        context, (a, b, c) = tokens[:-3], tokens[-3:]
        batches: list[list[Path]] = [[(a,), (c,)], [(a, b, c), (c,), (a, b)]]
        pairs = list(found.items())
        for paths in batches:
            whole = [(*context, *path) for path in paths]
            pairs += zip(whole, self.after_paths(context, paths), strict=True)
        plain = {text: self._run_plainly(text) for text in (tuple(tokens), (*context, c))}
        errors = []
        for text, shares in pairs:
            own = next(rows for whole, rows in plain.items() if whole[: len(text)] == text)
            errors.append(np.log((shares + 1e-12) / (own[len(text) - 1] + 1e-12)))
        return float(np.abs(errors).max())

    def _run_plainly(self, tokens: Path) -> np.ndarray:
        """Return the probabilities after each token, with no cache and no short cut."""
        with self._torch.no_grad():
            given = self._torch.tensor([[*self._start, *tokens]])
            logits = self._model(given, use_cache=False).logits[0, len(self._start) :]
        return np.asarray(logits.softmax(dim=1))

    def _work_out(self, context: Sequence[int]) -> tuple[Any, np.ndarray]:
        tokens = (*self._start, *context[-self._room :])
        known = max((own for own in self._kept if tokens[: len(own)] == own), key=len, default=())
        if known:
            self._kept[known] = self._kept.pop(known)
        if known != tokens:
            cache = copy.deepcopy(self._kept[known][0]) if known else None
            cache, rows = self._forward([tokens[len(known) :]], cache)
            self._kept = dict([*self._kept.items(), (tokens, (cache, rows[0]))][-N_KEPT:])
        return self._kept[tokens]

    def _forward(self, paths: list[Path], cache: Any) -> tuple[Any, np.ndarray]:
        """Return the cache, and what follows each path. Padding comes last, where it is unseen."""
        torch, longest = self._torch, max(map(len, paths))
        tokens = torch.tensor([[*path, *[0] * (longest - len(path))] for path in paths])
        ends = (torch.arange(len(paths)), torch.tensor([len(path) - 1 for path in paths]))
        # The last layer is large, so it gets only the ends. The model still scales its logits.
        only_ends = self._model.get_output_embeddings().register_forward_pre_hook(
            lambda _, hidden: hidden[0][ends][:, None]
        )
        with torch.no_grad(), only_ends:
            output = self._model(tokens, use_cache=True, **{self._cache_name: cache})
        return output[self._cache_name], output.logits[:, 0].softmax(dim=1).numpy().astype(float)


MAX_CONTEXT = 400
# Of the ways to split the last word into tokens: how many go on in a round, and the rounds.
BEAM, N_ROUNDS = 3, 4
NEGLIGIBLE = 0.005
SURE = 0.7
SAMPLE = "please sit with me and turn the light on"
# A few lines that tell the model what kind of text follows.
PRIMERS = {
    "en": "Short things that I said to my family and friends today:\n\nCan you turn the light on?\n"
    "I am not very hungry\nthat was a good film\nWhen is she coming back?\nplease sit with me\n",
    "de": "Kurze Sätze aus dem Alltag:\n\nKannst du das Licht anmachen?\nIch habe keinen Hunger.\n",
}


class CausalModel:
    """A model from the Hugging Face hub, in a folder. It needs the extra `language`."""

    def __init__(self, folder: str, language: str) -> None:
        import torch
        from transformers import AutoModelForCausalLM, AutoTokenizer

        torch.set_num_threads(1)
        self._primer = PRIMERS.get(language, "\n")
        # Otherwise transformers asks whether to run a model's own code, and waits for the answer.
        options: dict[str, Any] = {"local_files_only": True, "trust_remote_code": False}
        self._tokenizer: Any = AutoTokenizer.from_pretrained(folder, **options)
        model, loading = AutoModelForCausalLM.from_pretrained(
            folder, dtype=torch.float32, output_loading_info=True, **options
        )
        # For what a folder lacks, transformers makes up random weights, or an empty vocabulary.
        if missing := sorted(loading["missing_keys"]):
            raise PsybciError(f"its weights lack {missing[0]}.")
        sample = self._encode(SAMPLE)
        if self._tokenizer.decode(sample).strip() != SAMPLE:
            raise PsybciError("its tokenizer is not whole, or cannot spell plain text.")
        anchor, special = self._encode("a"), set(self._tokenizer.all_special_ids)
        framed = self._tokenizer.encode("a")
        self._model = NextToken(model.eval(), framed[: framed.index(anchor[0])])
        self._model.verify(sample)
        self._n_tokens = min(len(self._tokenizer), len(self._model.after_context(sample)))
        # Some tokenizers drop the space of a token that stands first.
        pieces = self._tokenizer.batch_decode(
            [[*anchor, n] for n in range(self._n_tokens)], clean_up_tokenization_spaces=False
        )
        self._texts = [
            "" if n in special else re.sub(r"\s+", " ", piece[1:].lower().replace("’", "'"))
            for n, piece in enumerate(pieces)
        ]
        self._order = np.array(sorted(range(len(pieces)), key=self._texts.__getitem__))
        self._sorted = [self._texts[n] for n in self._order]
        self._codes = np.array(self._sorted, "<U32").view(np.uint32).reshape(len(pieces), -1)
        self._goes_on = np.array([text[:1].isalnum() or text[:1] == "'" for text in self._texts])
        self._spaces = np.array([text[:1] == " " for text in self._texts])
        self._context: list[int] = []
        self._next: dict[Path, np.ndarray] = {}

    def forecast(self, text: str) -> Forecast:
        """Sum over the likely ways to split the last word into tokens, in any case."""
        before, space, start = text.rpartition(" ")
        if len(before) > MAX_CONTEXT:
            # Cut in steps, so that what has been worked out serves for a while.
            before = before[len(before) // (MAX_CONTEXT // 2) * (MAX_CONTEXT // 2) - 200 :]
        self._set_context(self._encode(self._primer + before))
        wanted = space + start.lower()
        letters: dict[str, float] = defaultdict(float)
        ends: dict[Path, float] = {}
        paths: dict[Path, float] = {(): 1.0}
        for _ in range(N_ROUNDS):
            self._extend(list(paths))
            longer: dict[Path, float] = {}
            for path, share in paths.items():
                rest, after = wanted[len(self._spell(path)) :], share * self._next[path]
                for size in range(1, len(rest) + 1):
                    same = self._order[self._span(rest[:size], "\0")]
                    longer |= {(*path, int(n)): float(after[n]) for n in same}
                span = slice(self._span(rest, "\0").stop, self._span(rest, "\U0010ffff").stop)
                own = after[self._order[span]]
                if len(rest) < self._codes.shape[1] and len(own):
                    sums = np.bincount(self._codes[span, len(rest)].clip(max=1024), own)
                    for code in np.flatnonzero(sums[:1024]):
                        letters[chr(code)] += float(sums[code])
                    for n in np.argsort(-own)[: 2 * N_CANDIDATES]:
                        ends[*path, int(self._order[span][n])] = float(own[n])
            least = NEGLIGIBLE * sum(letters.values())
            paths = {p: longer[p] for p in _pick_best(longer, BEAM) if longer[p] > least}
            if not paths:
                break
        total = sum(letters.values()) + 1e-300
        offers = {word: share / total for word, share in self._complete_words(ends).items()}
        return Forecast({c: share / total for c, share in letters.items()}, offers, total)

    def _complete_words(self, ends: dict[Path, float]) -> dict[str, float]:
        """Follow each candidate to the end of its word, and further while the model is sure."""
        found: dict[str, float] = defaultdict(float)
        words = {p: share for p, share in ends.items() if _is_words(self._spell(p))}
        paths = {path: words[path] for path in _pick_best(words, N_CANDIDATES - 2)}
        least = 0.3 * min(paths.values(), default=0)
        for _ in range(3):
            self._extend(list(paths))
            longer = {}
            for path, share in paths.items():
                after = self._next[path]
                found[self._spell(path).strip() + " "] += share * float(
                    1 - after[self._goes_on].sum()
                )
                best = int(np.argmax(after * (self._goes_on | self._spaces)))
                needed = max(least / share, SURE * self._spaces[best])
                if after[best] > needed and _is_words(self._spell((*path, best))):
                    longer[*path, best] = share * float(after[best])
            paths = {path: longer[path] for path in _pick_best(longer, BEAM)}
        return found

    def _encode(self, text: str) -> list[int]:
        return list(self._tokenizer.encode(text, add_special_tokens=False))

    def _spell(self, path: Path) -> str:
        return "".join(self._texts[token] for token in path)

    def _span(self, start: str, last: str) -> slice:
        return slice(bisect_left(self._sorted, start), bisect_left(self._sorted, start + last))

    def _set_context(self, tokens: list[int]) -> None:
        if tokens == self._context:
            return
        self._next = {(): self._model.after_context(tokens)[: self._n_tokens]}
        self._context = tokens

    def _extend(self, paths: list[Path]) -> None:
        if new := [path for path in paths if path not in self._next]:
            found = self._model.after_paths(self._context, new)[:, : self._n_tokens]
            self._next |= dict(zip(new, found, strict=True))


def _pick_best(shares: dict[Path, float], count: int) -> list[Path]:
    return sorted(shares, key=shares.__getitem__, reverse=True)[:count]


def _is_words(text: str) -> bool:
    return bool(re.fullmatch(r"( ?[^\W\d_]+('[^\W\d_]*)?)+", text))
