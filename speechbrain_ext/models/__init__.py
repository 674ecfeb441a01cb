"""Encoders, heads and pre-training objectives."""
