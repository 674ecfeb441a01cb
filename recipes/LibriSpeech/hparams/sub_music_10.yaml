# Table 1: sub-music at 10%, 100 hours of labels.
base: base.yaml
condition: sub-music
corrupted_share: 0.1
