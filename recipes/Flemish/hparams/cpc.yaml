# Table 3: pre-trained on VL-train-other.
base: base_cpc.yaml
