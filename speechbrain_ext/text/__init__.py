"""Transcript normalisation and character tokens."""
