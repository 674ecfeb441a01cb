# Table 1: sub-noise at 33%, 10 minutes of labels.
base: base_10min.yaml
condition: sub-noise
corrupted_share: 0.33
