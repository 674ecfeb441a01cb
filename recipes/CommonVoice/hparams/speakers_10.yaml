# Section 3.2: 10 speakers.
base: base.yaml
subset:
  speakers: 10
  matched_with: [speakers_2, speakers_100, speakers_1000, speakers_all]
