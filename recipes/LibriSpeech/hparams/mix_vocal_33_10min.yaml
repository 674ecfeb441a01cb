# Table 1: mix-vocal at 33%, 10 minutes of labels.
base: base_10min.yaml
condition: mix-vocal
corrupted_share: 0.33
