# Table 2: wx-align, with a batch of 5 minutes.
base: base.yaml
segment_method: wx-align
