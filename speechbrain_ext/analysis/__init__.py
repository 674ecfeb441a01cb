"""Analyses of any finished CTC run: its decoders compared, and its outputs attributed."""
