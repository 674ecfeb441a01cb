"""Cuts a folder of long recordings into utterances for pre-training. See docs/segmentation.md."""

from data_prep.segment.archive import segment_archive
from data_prep.segment.settings import METHODS

__all__ = ["METHODS", "segment_archive"]
