# Table 6: fine-tuned on clean speech.
base: wav2vec2_large_lv60k_ft.yaml
hybrid_conditions: [rev, noise1, noise2, rev+noise3]
