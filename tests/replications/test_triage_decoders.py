import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

from psybci.paradigms.p300.decoder_settings import ErpSettings
from psybci.paradigms.p300.training import make_estimator


@pytest.mark.parametrize("name", ["sparse-logistic", "best-windows", "smooth-bilinear"])
def test_each_of_parras_decoders_is_found_by_name_and_finds_a_response(name):
    rng, evoked = np.random.default_rng(0), np.arange(600) % 5 == 0
    wave = np.exp(-0.5 * ((np.arange(16) - 9) / 2) ** 2)
    response = 1.3 * np.outer([0.0, 1.0, 0.5, -0.5], wave)
    noise = (np.eye(4) + 0.3) @ rng.standard_normal((600, 4, 16))
    epochs = 1e-6 * (noise + evoked[:, None, None] * response)
    decoder = make_estimator(ErpSettings(name=name), ["Fz", "Cz", "Pz", "Oz"], 40.0)
    assert cross_val_score(decoder, epochs, evoked, cv=3, scoring="roc_auc").mean() > 0.85
