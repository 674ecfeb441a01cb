"""Seeded waveform augmentations and corruptions."""
