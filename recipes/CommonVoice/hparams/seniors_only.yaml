# Table 2, Seniors only. There are too few seniors to match the other age sets' speakers.
base: base.yaml
subset:
  quotas:
    age: {fifties: 60, sixties: 30, seventies+: 10}
  speakers: all
  max_speakers: 510
  matched_with: [youngs_only, middle_aged_only, mixed_ages]
