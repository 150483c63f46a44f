"""The size of the simulated response to flicker, whether it follows a frequency or a code."""

HARMONICS_UV = (2.7, 1.35, 0.6)
FALL_OFF_HZ = 20.0
PERIPHERAL_SHARE = 0.06
