# Table 3: LARGE, LibriSpeech. A tiny run pre-trains a stand-in.
base: base.yaml
encoder_source: facebook/wav2vec2-large
pretrain_sets: []
architecture: large
tiny: {encoder_source: null, pretrain_sets: [other], architecture: tiny}
