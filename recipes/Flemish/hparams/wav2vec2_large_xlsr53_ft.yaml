# Table 3: then fine-tuned on VL-train-other.
base: wav2vec2_large_xlsr53.yaml
finetune_set: other
