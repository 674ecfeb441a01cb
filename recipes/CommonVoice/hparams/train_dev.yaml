# Table 4, train + dev: every speaker of train and of 90% of dev. The other 10% validates.
base: base.yaml
subset:
  source: train+dev
  speakers: all
