# Table 3: pre-trained on VL-train-clean.
base: cpc.yaml
pretrain_sets: [clean]
