# Table 2: wx-diar, with a batch of 40 minutes.
base: base_40min.yaml
segment_method: wx-diar
