# Table 3: then fine-tuned on VL-train-other.
base: wav2vec2_large_voxpopuli.yaml
finetune_set: other
