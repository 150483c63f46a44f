"""Hand against tongue from ECoG, with a sparse classifier (Shenoy et al. 2008)."""

DECODERS = {"imagery": {"sparse-svm": ".decoder:SparseSvm"}}
