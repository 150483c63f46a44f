from sklearn.pipeline import make_pipeline

from psybci.decoding.erp import XdawnLda
from psybci.decoding.imagery.features import SparseSvm
from psybci.decoding.ssvep import Cca


def cca(frequencies, sfreq):
    return make_pipeline(Cca(frequencies, sfreq))


def svm(sfreq):
    return make_pipeline(SparseSvm(sfreq))


DECODERS = {
    "erp": {"wrapped": make_pipeline(XdawnLda(2))},
    "ssvep": {"wrapped": cca},
    "imagery": {"wrapped": svm},
}
