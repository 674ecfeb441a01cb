# Table 1: 1spk-cat, 10 minutes of labels.
base: base_10min.yaml
condition: 1spk-cat
