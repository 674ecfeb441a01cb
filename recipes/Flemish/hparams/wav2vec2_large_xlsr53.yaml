# Table 3: XLSR-53. A tiny run pre-trains a stand-in.
base: base.yaml
encoder_source: facebook/wav2vec2-large-xlsr-53
pretrain_sets: []
architecture: large
tiny: {encoder_source: null, pretrain_sets: [other], architecture: tiny}
