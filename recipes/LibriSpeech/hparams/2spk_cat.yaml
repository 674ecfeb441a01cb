# Table 1: 2spk-cat, 100 hours of labels.
base: base.yaml
condition: 2spk-cat
