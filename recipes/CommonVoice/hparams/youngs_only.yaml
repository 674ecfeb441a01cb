# Table 2, Youngs only.
base: base.yaml
subset:
  quotas:
    age: {teens: 25, twenties: 75}
  speakers: matched
  max_speakers: 1303
  matched_with: [middle_aged_only, seniors_only, mixed_ages]
