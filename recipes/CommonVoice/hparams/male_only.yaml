# Table 2, Male only.
base: base.yaml
subset:
  quotas:
    gender: {male: 100}
  speakers: matched
  max_speakers: 598
  matched_with: [female_only, mixed_genders]
