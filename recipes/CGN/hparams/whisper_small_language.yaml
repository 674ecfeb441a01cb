# Table 5: Whisper small with language labels, on pairs of MLS segments.
base: base_whisper.yaml
corpus: mls
languages: [nl, de, fr]
target: language
train_sets: [pairs]
scored_sets: [pairs]
scored_splits: [dev, test]
join_max_seconds: 30.0
normalise_level: false
tiny:
    join_max_seconds: 8.0
demo:
    scored_splits: [test]
