# Table 3: pre-trained on VL-train-all and VL-unsup.
base: wav2vec2.yaml
pretrain_sets: [all, unsup]
