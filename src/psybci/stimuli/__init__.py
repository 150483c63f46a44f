"""Drawing scenes, flipping and timing flips. The only part that imports PsychoPy."""
