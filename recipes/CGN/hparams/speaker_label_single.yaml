# Table 4, row 1: speaker labels on LibriSpeech's own utterances.
base: base_librispeech.yaml
train_sets: [single]
scored_sets: [single]
