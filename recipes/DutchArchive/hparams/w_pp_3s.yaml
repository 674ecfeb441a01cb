# Table 2: w-pp-3s, with a batch of 5 minutes.
base: base.yaml
segment_method: w-pp-3s
