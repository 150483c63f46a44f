"""The c-VEP speller, whose keys flicker in codes of their own."""
