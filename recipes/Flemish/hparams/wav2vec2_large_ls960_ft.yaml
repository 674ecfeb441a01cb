# Table 3: then fine-tuned on VL-train-other.
base: wav2vec2_large_ls960.yaml
finetune_set: other
