# Table 2, Reference: a random sample of the train split.
base: base.yaml
subset:
  source: train
