# Table 1: mix-instr at 10%, 10 minutes of labels.
base: base_10min.yaml
condition: mix-instr
corrupted_share: 0.1
