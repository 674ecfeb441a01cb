# Table 2, High diversity: the groups of each attribute have equal shares.
base: base.yaml
subset:
  quotas:
    gender: [female, male]
    age_band: [young, middle-aged, senior]
    accent_group: [native, accented]
  speakers: all
  max_speakers: 1079
