import json
import time
from pathlib import Path

import psutil
import pytest

from psybci import api
from psybci.errors import PsybciError
from psybci.paradigms.typing.language.loading import make_language_model
from psybci.paradigms.typing.language.process import find_model_folder, start_language_process
from psybci.storage.protocols import load_protocol
from psybci.storage.run import Run

SMALLEST = "distilbert/distilgpt2"
WITH_SMALLEST = {"language.model": SMALLEST}


def model_process():
    [found] = (p for p in psutil.Process().children() if is_model(p))
    return found


def is_model(process):
    running = process.status() != psutil.STATUS_ZOMBIE
    return running and "psybci.paradigms.typing.language.process" in process.cmdline()


@pytest.fixture
def protocol():
    pytest.importorskip("transformers")
    protocol = load_protocol("p300-talk").changed("language", model=SMALLEST)
    yield protocol
    start_language_process(SMALLEST, "en").close()
    start_language_process.cache_clear()


@pytest.mark.slow
def test_a_model_that_stalls_or_dies_starts_again_but_not_for_ever(protocol, monkeypatch, caplog):
    make_language_model(protocol).after("thank you very ")
    assert model_process().nice() == psutil.Process().nice()
    language = make_language_model(protocol, wait=False)
    assert (low := model_process().nice()) != psutil.Process().nice()

    def wait_for(message):
        """Meanwhile the word list answers, and waits for nothing."""
        deadline, n_answers = time.monotonic() + 200, 0
        while message not in caplog.text and time.monotonic() < deadline:
            letters, _ = language.after("see you tomorro")
            assert language.was_late and max(letters, key=letters.get) == "w"
            n_answers += 1
            time.sleep(0.05)
        assert message in caplog.text
        return n_answers

    monkeypatch.setattr("psybci.paradigms.typing.language.process.MAX_RESTARTS", 1)
    with monkeypatch.context() as patch:
        patch.setattr("psybci.paradigms.typing.language.process.MAX_ANSWER_S", 0.5)
        for process in (stalled := model_process(), *stalled.children()):
            process.suspend()
        assert wait_for("no answer in 0.5 s") > 1
        assert wait_for("works again") > 1
    assert not stalled.is_running() and model_process().nice() == low
    assert make_language_model(protocol).after("so thank you very ")[0]["m"] > 0.7

    for process in (*model_process().children(), model_process()):
        process.kill()
    waiting = make_language_model(protocol)
    for text in ("good mornin", "good evenin"):
        letters, _ = waiting.after(text)
        assert waiting.was_late and max(letters, key=letters.get) == "g"
    assert caplog.text.count("failed too often") == 1
    assert not any(map(is_model, psutil.Process().children()))


@pytest.mark.slow
def test_a_folder_without_a_model_or_with_its_own_code_is_refused(tmp_path):
    pytest.importorskip("transformers")
    settings = {"language.model": str(tmp_path)}
    with pytest.raises(PsybciError, match=r"no config\.json"):
        api.predict_text([""], settings=settings)
    classes = {"AutoConfig": "own.Config", "AutoTokenizer": ["own.Tokenizer", None]}
    for name in ("config.json", "tokenizer_config.json"):
        (tmp_path / name).write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    with pytest.raises(PsybciError, match=r"cannot be used.*custom code"):
        api.predict_text([""], settings=settings)
    assert not any(
        is_model(p) and str(tmp_path) in p.cmdline() for p in psutil.Process().children()
    )


@pytest.mark.slow
def test_a_causal_model_reads_the_whole_text_and_a_run_replays_without_it(tmp_path):
    pytest.importorskip("transformers")
    texts = ["thank you very ", "the united states of am"]
    plain, causal = (api.predict_text(texts, settings=own) for own in ({}, WITH_SMALLEST))
    assert causal[0]["letters"]["m"] > 0.7 > plain[0]["letters"]["m"]
    assert "america" in causal[1]["words"] and sum(causal[1]["letters"].values()) == pytest.approx(
        1
    )
    given = {"display": "none", "out": tmp_path, "source": "sim:strong", "seed": 1}
    found = api.session("cvep-talk", text="thank you very much", settings=WITH_SMALLEST, **given)
    assert found["score"]["selections_per_char"] < 0.45
    assert all("from_word_list" not in m.data for m in Run(Path(found["online"][0])).named("prior"))
    commit = Path(find_model_folder(SMALLEST)).name
    versions = Run(Path(found["online"][0])).manifest.versions
    assert len(commit) == 40 and versions["language_model"] == f"{SMALLEST}@{commit}"
    assert api.replay(found["online"][0])["identical"]
