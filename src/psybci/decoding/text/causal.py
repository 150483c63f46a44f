"""A causal language model's tokens, as probabilities of characters and of whole words."""

import re
from bisect import bisect_left
from collections import defaultdict
from typing import Any

import numpy as np

from psybci.decoding.text.forecast import N_CANDIDATES, Forecast
from psybci.decoding.text.next_token import NextToken, Path
from psybci.errors import PsybciError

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
        """Sums over the likely ways to split the last word into tokens, in any case."""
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
                rest, after = wanted[len(self._spelt(path)) :], share * self._next[path]
                for size in range(1, len(rest) + 1):
                    same = self._order[self._span(rest[:size], "\0")]
                    longer |= {(*path, int(n)): float(after[n]) for n in same}
                span = slice(self._span(rest, "\0").stop, self._span(rest, "\U0010ffff").stop)
                if len(rest) < self._codes.shape[1] and len(own := after[self._order[span]]):
                    sums = np.bincount(self._codes[span, len(rest)].clip(max=1024), own)
                    for code in np.flatnonzero(sums[:1024]):
                        letters[chr(code)] += float(sums[code])
                    for n in np.argsort(-own)[: 2 * N_CANDIDATES]:
                        ends[*path, int(self._order[span][n])] = float(own[n])
            least = NEGLIGIBLE * sum(letters.values())
            if not (paths := {p: longer[p] for p in _best(longer, BEAM) if longer[p] > least}):
                break
        total = sum(letters.values()) + 1e-300
        offers = {word: share / total for word, share in self._words(ends).items()}
        return Forecast({c: share / total for c, share in letters.items()}, offers, total)

    def _words(self, ends: dict[Path, float]) -> dict[str, float]:
        """Each candidate goes on to the end of its word, and further while the model is sure."""
        found: dict[str, float] = defaultdict(float)
        words = {p: share for p, share in ends.items() if _is_words(self._spelt(p))}
        paths = {path: words[path] for path in _best(words, N_CANDIDATES - 2)}
        least = 0.3 * min(paths.values(), default=0)
        for _ in range(3):
            self._extend(list(paths))
            longer = {}
            for path, share in paths.items():
                after = self._next[path]
                found[self._spelt(path).strip() + " "] += share * float(
                    1 - after[self._goes_on].sum()
                )
                best = int(np.argmax(after * (self._goes_on | self._spaces)))
                needed = max(least / share, SURE * self._spaces[best])
                if after[best] > needed and _is_words(self._spelt((*path, best))):
                    longer[*path, best] = share * float(after[best])
            paths = {path: longer[path] for path in _best(longer, BEAM)}
        return found

    def _encode(self, text: str) -> list[int]:
        return list(self._tokenizer.encode(text, add_special_tokens=False))

    def _spelt(self, path: Path) -> str:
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


def _best(shares: dict[Path, float], count: int) -> list[Path]:
    return sorted(shares, key=shares.__getitem__, reverse=True)[:count]


def _is_words(text: str) -> bool:
    return bool(re.fullmatch(r"( ?[^\W\d_]+('[^\W\d_]*)?)+", text))
