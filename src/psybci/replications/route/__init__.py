"""An SSVEP menu that learns a robot's route (Chung et al. 2011)."""
