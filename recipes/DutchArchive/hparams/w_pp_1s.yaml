# Table 2: w-pp-1s, with a batch of 5 minutes. In the paper it diverged.
base: base.yaml
segment_method: w-pp-1s
