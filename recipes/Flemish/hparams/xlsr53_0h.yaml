# Table 5b: not fine-tuned, and the small network.
base: wav2vec2_large_xlsr53.yaml
hybrid_layers: 3
