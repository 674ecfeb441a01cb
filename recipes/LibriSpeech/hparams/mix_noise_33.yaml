# Table 1: mix-noise at 33%, 100 hours of labels.
base: base.yaml
condition: mix-noise
corrupted_share: 0.33
