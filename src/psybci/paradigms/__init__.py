"""What is on screen at each frame, and the protocol files. No GL, LSL, clock or disk writes."""
