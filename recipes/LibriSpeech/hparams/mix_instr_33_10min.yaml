# Table 1: mix-instr at 33%, 10 minutes of labels.
base: base_10min.yaml
condition: mix-instr
corrupted_share: 0.33
