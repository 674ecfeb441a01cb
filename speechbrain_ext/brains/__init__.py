"""SpeechBrain Brains and what they need to train, stop and resume."""
