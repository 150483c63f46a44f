"""What the SSVEP keypad and the c-VEP speller share."""
