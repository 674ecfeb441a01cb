# Table 3: pre-trained on VL-train-clean.
base: apc.yaml
pretrain_sets: [clean]
