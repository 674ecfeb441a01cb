# Table 1: mix-instr at 33%, 100 hours of labels.
base: base.yaml
condition: mix-instr
corrupted_share: 0.33
