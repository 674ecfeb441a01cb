"""The library shared by the speechbrain-ext recipes."""

__version__ = "0.1.0"
