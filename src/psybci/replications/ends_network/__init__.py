"""Which key is about to be pressed, told by a small network (Hiraiwa et al. 1990)."""

DECODERS = {"mrp": {"ends-network": ".decoder:EndsNetwork"}}
