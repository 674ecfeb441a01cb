# Table 1: 2spk-cat, 10 minutes of labels.
base: base_10min.yaml
condition: 2spk-cat
