"""Self-paced presses, followed by a hidden Markov model (Shenoy and Rao 2005)."""

DECODERS = {"mrp": {"hidden-markov": ".decoder:HiddenMarkov"}}
