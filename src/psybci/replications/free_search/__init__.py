"""Free search of a large image, the control for triage by EEG (Parra et al. 2008)."""

PARADIGMS = {"search": ".paradigm:Search"}
TASKS = {"search": ".paradigm:SearchTask"}
