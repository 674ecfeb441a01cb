# Table 2: wx-diar, with a batch of 5 minutes.
base: base.yaml
segment_method: wx-diar
