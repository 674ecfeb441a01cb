# Table 2, Native only: French of France.
base: base.yaml
subset:
  quotas:
    accent_group: {native: 100}
  speakers: matched
  max_speakers: 432
  matched_with: [accented_only, mixed_accents]
