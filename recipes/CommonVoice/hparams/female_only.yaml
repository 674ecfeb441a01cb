# Table 2, Female only.
base: base.yaml
subset:
  quotas:
    gender: {female: 100}
  speakers: matched
  max_speakers: 598
  matched_with: [male_only, mixed_genders]
