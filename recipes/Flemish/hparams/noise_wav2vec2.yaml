# Table 6: not fine-tuned.
base: wav2vec2_large_lv60k.yaml
hybrid_conditions: [rev, noise1, noise2, rev+noise3]
