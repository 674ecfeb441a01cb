# Table 2: XLSR with a tag between speakers.
base: base.yaml
target: separator
