# Table 3: pre-trained on VL-train-clean.
base: base_mockingjay.yaml
pretrain_sets: [clean]
