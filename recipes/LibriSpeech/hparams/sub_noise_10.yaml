# Table 1: sub-noise at 10%, 100 hours of labels.
base: base.yaml
condition: sub-noise
corrupted_share: 0.1
