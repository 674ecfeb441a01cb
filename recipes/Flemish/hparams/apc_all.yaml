# Table 3: pre-trained on VL-train-all and VL-unsup.
base: apc.yaml
pretrain_sets: [all, unsup]
