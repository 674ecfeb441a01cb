# Table 1: baseline, 10 minutes of labels.
base: base_10min.yaml
