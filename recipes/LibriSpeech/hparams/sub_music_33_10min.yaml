# Table 1: sub-music at 33%, 10 minutes of labels.
base: base_10min.yaml
condition: sub-music
corrupted_share: 0.33
