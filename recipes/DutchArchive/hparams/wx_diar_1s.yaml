# Table 2: wx-diar-1s, with a batch of 5 minutes.
base: base.yaml
segment_method: wx-diar-1s
