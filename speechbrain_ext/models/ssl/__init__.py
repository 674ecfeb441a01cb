"""APC, Mockingjay, modified CPC, wav2vec and the spectral baselines, as encoders and objectives."""
