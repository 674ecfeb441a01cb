# Table 2: w-raw, with a batch of 5 minutes. In the paper it diverged.
base: base.yaml
segment_method: w-raw
