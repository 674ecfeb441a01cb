"""Synthetic corpora in the layouts of the real ones, so that every recipe runs with no data.

Each corpus module has a ``build`` that writes the corpus into the cache once and returns its
folder. ``scale`` multiplies the amount of speech; 0.1 still has every split and group.
"""
