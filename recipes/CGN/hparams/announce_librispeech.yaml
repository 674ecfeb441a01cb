# Not in the paper: Table 3's experiment for a corpus in LibriSpeech's layout.
base: base_librispeech.yaml
target: announce
