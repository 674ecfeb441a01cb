# Table 1: mix-music at 10%, 100 hours of labels.
base: base.yaml
condition: mix-music
corrupted_share: 0.1
