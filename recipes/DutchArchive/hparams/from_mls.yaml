# Table 3: BASE, pre-trained on Dutch MLS.
base: base_scaled.yaml
pretrain_corpus: mls
