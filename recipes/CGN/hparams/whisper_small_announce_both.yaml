# Table 3: Whisper small trained on no+sc.
base: base_whisper.yaml
target: announce
train_sets: [sc, nosc]
