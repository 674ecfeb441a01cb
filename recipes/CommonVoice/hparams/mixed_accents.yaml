# Table 2, Mixed accents.
base: base.yaml
subset:
  quotas:
    accent_group: {native: 50, accented: 50}
  speakers: matched
  max_speakers: 432
  matched_with: [native_only, accented_only]
