"""A causal model's probabilities of the next token, without working out a context twice."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from psybci.errors import PsybciError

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
        return self._worked_out(context)[1]

    def after_paths(self, context: Sequence[int], paths: list[Path]) -> np.ndarray:
        """A row for each way in which the context may go on."""
        cache = copy.deepcopy(self._worked_out(context)[0])
        cache.reorder_cache(self._torch.zeros(len(paths), dtype=self._torch.long))
        return self._forward(paths, cache)[1]

    def verify(self, sample: Sequence[int]) -> None:
        """Refuse a model for which these short cuts differ from its plain forward pass."""
        windows = [getattr(self._config, name, None) for name in _WINDOWS]
        lengths = {24, *(n + 4 for n in windows if isinstance(n, int) and 20 < n < self._room)}
        why = "its probabilities, worked out step by step, are not those of its own forward pass"
        try:
            errors = [self._error(np.resize(sample, min(n, self._room)).tolist()) for n in lengths]
        # A cache of an unknown kind can fail in any way.
        except Exception as error:
            raise PsybciError(f"{why} ({type(error).__name__}: {error}).") from error
        if not all(error < TOLERANCE for error in errors):
            raise PsybciError(f"{why}.")

    def _error(self, tokens: list[int]) -> float:
        """Go on from a context by one token, by several, and by paths of unequal lengths."""
        found = {tuple(tokens[:n]): self.after_context(tokens[:n]) for n in (-7, -6, -3)}
        context, (a, b, c) = tokens[:-3], tokens[-3:]
        batches: list[list[Path]] = [[(a,), (c,)], [(a, b, c), (c,), (a, b)]]
        pairs = list(found.items())
        for paths in batches:
            whole = [(*context, *path) for path in paths]
            pairs += zip(whole, self.after_paths(context, paths), strict=True)
        plain = {text: self._plain(text) for text in (tuple(tokens), (*context, c))}
        errors = []
        for text, shares in pairs:
            own = next(rows for whole, rows in plain.items() if whole[: len(text)] == text)
            errors.append(np.log((shares + 1e-12) / (own[len(text) - 1] + 1e-12)))
        return float(np.abs(errors).max())

    def _plain(self, tokens: Path) -> np.ndarray:
        """The probabilities after each token, with no cache and no short cut."""
        with self._torch.no_grad():
            given = self._torch.tensor([[*self._start, *tokens]])
            logits = self._model(given, use_cache=False).logits[0, len(self._start) :]
        return np.asarray(logits.softmax(dim=1))

    def _worked_out(self, context: Sequence[int]) -> tuple[Any, np.ndarray]:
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
        """The cache, and what follows each path. Padding comes last, where it is not seen."""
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
