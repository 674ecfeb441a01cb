# Table 2: w-pp-3s, with a batch of 40 minutes.
base: base_40min.yaml
segment_method: w-pp-3s
