# Section 3.2: every speaker of the train split (6,756 in the paper).
base: base.yaml
subset:
  speakers: all
  matched_with: [speakers_2, speakers_10, speakers_100, speakers_1000]
