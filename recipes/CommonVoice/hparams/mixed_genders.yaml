# Table 2, Mixed genders.
base: base.yaml
subset:
  quotas:
    gender: {female: 50, male: 50}
  speakers: matched
  max_speakers: 598
  matched_with: [female_only, male_only]
