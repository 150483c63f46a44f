"""Free search of a large image, the control for triage by EEG (Parra et al. 2008)."""
