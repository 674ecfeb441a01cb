# Table 3: pre-trained on VL-unsup.
base: cpc.yaml
pretrain_sets: [unsup]
