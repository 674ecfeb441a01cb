# Table 2: sequential, with a batch of 5 minutes.
base: base.yaml
segment_method: sequential
