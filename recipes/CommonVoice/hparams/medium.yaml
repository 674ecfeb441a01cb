# Section 3.2, Medium: up to three clips from every speaker.
base: base.yaml
subset_size: null
subset:
  speakers: all
  clips_per_speaker: 3
