# Table 1: 2spk-mix at 33%, 10 minutes of labels.
base: base_10min.yaml
condition: 2spk-mix
corrupted_share: 0.33
