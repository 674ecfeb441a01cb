# Table 2, Middle-age only.
base: base.yaml
subset:
  quotas:
    age: {thirties: 50, forties: 50}
  speakers: matched
  max_speakers: 1280
  matched_with: [youngs_only, seniors_only, mixed_ages]
