# Section 3.2: all of the top speaker's clips, completed by the second's.
base: base.yaml
subset:
  speakers: 2
  pick: top
  matched_with: [speakers_10, speakers_100, speakers_1000, speakers_all]
