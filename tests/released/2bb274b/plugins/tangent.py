from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

DECODERS = {"erp": {"tangent-svc": make_pipeline(XdawnCovariances(1), TangentSpace(), SVC())}}
