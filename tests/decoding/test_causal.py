"""Tiny models of many kinds, with random weights, against their own plain forward pass."""

import json
import string

import numpy as np
import pytest

from psybci.errors import PsybciError
from psybci.paradigms.typing.language.causal import CausalModel, NextToken

pytestmark = pytest.mark.slow

# The line's end starts every context. It is a special token, so it is never predicted.
LETTERS = string.ascii_lowercase + " \n"
BOS, EOS, N_TOKENS = len(LETTERS), len(LETTERS) + 1, len(LETTERS) + 2
SIZES = {
    "vocab_size": N_TOKENS,
    "hidden_size": 32,
    "intermediate_size": 32,
    "num_hidden_layers": 2,
    "num_attention_heads": 2,
    "num_key_value_heads": 2,
    "head_dim": 16,
    "initializer_range": 0.3,
    "bos_token_id": BOS,
    "eos_token_id": EOS,
    "pad_token_id": EOS,
}
LINEAR = {f"linear_{part}_head_dim": 8 for part in ("key", "value")}
# Each with what sets it apart.
KINDS = {
    "gpt2": {"n_positions": 64},
    "llama": {"vocab_size": N_TOKENS + 6},
    "granite": {"logits_scaling": 4.0},
    "cohere": {"logit_scale": 0.25},
    "gemma2": {"final_logit_softcapping": 2.0, "sliding_window": 30},
    "gemma3_text": {"sliding_window": 4},
    "mistral": {"sliding_window": 30},
    "lfm2": {"layer_types": ["conv", "full_attention"]},
    "qwen3_5_text": {"layer_types": ["linear_attention", "full_attention"], **LINEAR},
    "mamba": {},
    "recurrent_gemma": {"block_types": ["recurrent", "attention"], "lru_width": 32},
    "bert": {},
}
# Whether their caches can go on by several tokens at once depends on the version of transformers.
MAY_BE_REFUSED = {"lfm2", "qwen3_5_text", "mamba", "recurrent_gemma", "bert"}
LONG = "we could go to the park when the rain has stopped and "
# It grows, is cut back, and starts anew. No last word has more tokens than the search has rounds.
TEXTS = ["", "we", "we co", "we could g", LONG[:26], LONG[:35], LONG, LONG[:-10], "no", LONG * 2]


def saved(folder, kind, adds_bos=False):
    """A model whose tokens are single letters, so that its forecasts are one pass's softmax."""
    transformers = pytest.importorskip("transformers")
    import tokenizers
    import torch

    if kind not in transformers.CONFIG_MAPPING:
        pytest.skip(f"This version of transformers has no {kind}.")
    vocabulary = {token: n for n, token in enumerate([*LETTERS, "<s>", "</s>"])}
    tokenizer = tokenizers.Tokenizer(tokenizers.models.BPE(vocabulary, []))
    tokenizer.decoder = tokenizers.decoders.Fuse()
    if adds_bos:
        tokenizer.post_processor = tokenizers.processors.TemplateProcessing(
            single="<s> $A </s>", special_tokens=[("<s>", BOS), ("</s>", EOS)]
        )
    transformers.PreTrainedTokenizerFast(
        tokenizer_object=tokenizer, bos_token="<s>", eos_token="</s>", pad_token="\n"
    ).save_pretrained(folder)
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, **SIZES | KINDS[kind])
    model = transformers.AutoModelForCausalLM.from_config(config).eval()
    model.save_pretrained(folder)
    return model


def plain_letters(model, text, start=(), room=1000):
    import torch

    before, space, word = text.rpartition(" ")
    context, path = ([LETTERS.index(c) for c in part] for part in ("\n" + before, space + word))
    with torch.no_grad():
        logits = model(torch.tensor([[*start, *context[-room:], *path]]), use_cache=False).logits
    shares = logits[0, -1, : len(LETTERS) - 1].double().softmax(dim=0).tolist()
    return dict(zip(LETTERS[:-1], shares, strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_gives_its_own_probabilities_or_is_refused(kind, tmp_path):
    model = saved(tmp_path, kind)
    try:
        causal = CausalModel(str(tmp_path), "")
    except PsybciError as error:
        assert kind in MAY_BE_REFUSED and "its own forward pass" in str(error)
        return
    for text in TEXTS:
        expected = plain_letters(model, text, room=48 if kind == "gpt2" else 1000)
        assert causal.forecast(text).letters == pytest.approx(expected, rel=1e-3), text


def test_a_context_starts_with_the_tokenizers_bos(tmp_path):
    model = saved(tmp_path, "llama", adds_bos=True)
    found = CausalModel(str(tmp_path), "").forecast("we co").letters
    assert found == pytest.approx(plain_letters(model, "we co", [BOS]), rel=1e-3)
    assert found != pytest.approx(plain_letters(model, "we co"), rel=0.1)


def test_a_cache_that_goes_wrong_only_beyond_its_window_is_refused(tmp_path):
    model = saved(tmp_path, "mistral")

    def forget(_, arguments, options):
        name = "cache" if "cache" in options else "past_key_values"
        if (cache := options.get(name)) and cache.get_seq_length() >= 30:
            options[name] = None

    NextToken(model, []).verify(np.arange(9))
    model.register_forward_pre_hook(forget, with_kwargs=True)
    with pytest.raises(PsybciError, match=r"its own forward pass\.$"):
        NextToken(model, []).verify(np.arange(9))


def test_missing_weights_are_not_made_up(tmp_path):
    saved(tmp_path, "llama")
    config = json.loads((tmp_path / "config.json").read_text())
    (tmp_path / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 3}))
    with pytest.raises(PsybciError, match=r"weights lack model\.layers\.2"):
        CausalModel(str(tmp_path), "")
