# Table 2, Accented only. As in the paper, clips are repeated to make up the size.
base: base.yaml
subset:
  quotas:
    accent_group: {accented: 100}
  speakers: matched
  max_speakers: 432
  repeat: true
  matched_with: [native_only, mixed_accents]
