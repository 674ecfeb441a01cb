# Table 2: sequential, with a batch of 40 minutes.
base: base_40min.yaml
segment_method: sequential
