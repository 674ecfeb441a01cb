# Table 2, Mixed ages.
base: base.yaml
subset:
  quotas:
    age: {teens: 15, twenties: 15, thirties: 15, forties: 15, fifties: 15, sixties: 15, seventies+: 10}
  speakers: matched
  max_speakers: 1285
  matched_with: [youngs_only, middle_aged_only, seniors_only]
