"""Judging frozen features: 10 ms labels, an aligner, a TDNN-F, a trigram model and a decoder."""
