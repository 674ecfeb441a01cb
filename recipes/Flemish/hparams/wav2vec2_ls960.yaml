# Table 3: BASE, LibriSpeech. A tiny run pre-trains a stand-in.
base: base.yaml
encoder_source: facebook/wav2vec2-base
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
