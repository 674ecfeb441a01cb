# Table 3: pre-trained on VL-unsup.
base: apc.yaml
pretrain_sets: [unsup]
