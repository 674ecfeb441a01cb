# Section 3.2: 1,000 speakers.
base: base.yaml
subset:
  speakers: 1000
  matched_with: [speakers_2, speakers_10, speakers_100, speakers_all]
