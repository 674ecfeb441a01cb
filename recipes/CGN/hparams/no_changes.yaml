# Table 2: XLSR with no change tags.
base: base.yaml
target: none
