# Table 1: mix-noise at 10%, 10 minutes of labels.
base: base_10min.yaml
condition: mix-noise
corrupted_share: 0.1
