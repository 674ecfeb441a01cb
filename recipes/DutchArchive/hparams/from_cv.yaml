# Table 3: BASE, pre-trained on Dutch Common Voice.
base: base_scaled.yaml
pretrain_corpus: cv
