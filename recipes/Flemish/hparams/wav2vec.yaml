# Pre-trained on VL-train-other, which the paper does not do.
base: base_wav2vec.yaml
