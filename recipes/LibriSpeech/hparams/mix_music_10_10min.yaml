# Table 1: mix-music at 10%, 10 minutes of labels.
base: base_10min.yaml
condition: mix-music
corrupted_share: 0.1
