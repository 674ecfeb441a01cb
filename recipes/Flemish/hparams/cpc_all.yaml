# Table 3: pre-trained on VL-train-all and VL-unsup.
base: cpc.yaml
pretrain_sets: [all, unsup]
