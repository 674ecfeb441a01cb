# Table 1: mix-vocal at 10%, 100 hours of labels.
base: base.yaml
condition: mix-vocal
corrupted_share: 0.1
