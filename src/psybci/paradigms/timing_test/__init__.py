"""The test of a rig's timing with a photodiode and a microphone."""

PARADIGMS = {"patch": ".patch:Patch"}
