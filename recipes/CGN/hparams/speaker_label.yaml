# Table 4, rows 2 to 4: speaker labels, trained on no+sc.
base: base_librispeech.yaml
train_sets: [sc, nosc]
scored_sets: [sc, nosc, single]
