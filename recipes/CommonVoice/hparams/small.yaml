# Section 3.2, Small: one clip from every speaker.
base: base.yaml
subset_size: null
subset:
  speakers: all
  clips_per_speaker: 1
