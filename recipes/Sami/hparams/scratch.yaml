# Table 1: Base-22K.
base: base.yaml
