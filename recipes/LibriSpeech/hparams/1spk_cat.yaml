# Table 1: 1spk-cat, 100 hours of labels.
base: base.yaml
condition: 1spk-cat
