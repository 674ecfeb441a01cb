# Table 3: then fine-tuned on VL-train-other.
base: wav2vec2_all.yaml
finetune_set: other
