"""EEG in, from LSL, files or the simulated participant; markers out."""
