# Table 5c: fine-tuned on VL-train-clean.
base: wav2vec2_large_xlsr53.yaml
finetune_set: clean
