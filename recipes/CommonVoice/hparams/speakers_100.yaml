# Section 3.2: 100 speakers.
base: base.yaml
subset:
  speakers: 100
  matched_with: [speakers_2, speakers_10, speakers_1000, speakers_all]
