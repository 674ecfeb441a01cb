# Table 2: wx-asr, with a batch of 5 minutes.
base: base.yaml
segment_method: wx-asr
