"""wav2vec 2.0 over transformers' weights, computed without padding."""
