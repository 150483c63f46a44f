"""A study's register: who each participant is, and what they have done."""
