# Table 1: baseline, 100 hours of labels.
base: base.yaml
