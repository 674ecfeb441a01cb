# Table 2: wx-diar-3s, with a batch of 40 minutes.
base: base_40min.yaml
segment_method: wx-diar-3s
