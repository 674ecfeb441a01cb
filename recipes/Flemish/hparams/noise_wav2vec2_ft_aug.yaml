# Table 6: fine-tuned with noise and rooms.
base: wav2vec2_large_lv60k_ft.yaml
finetune_augment: true
hybrid_conditions: [rev, noise1, noise2, rev+noise3]
