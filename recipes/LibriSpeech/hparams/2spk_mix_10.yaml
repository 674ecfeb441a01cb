# Table 1: 2spk-mix at 10%, 100 hours of labels.
base: base.yaml
condition: 2spk-mix
corrupted_share: 0.1
