# Table 3: LARGE, LibriVox. A tiny run pre-trains a stand-in.
base: base_large.yaml
encoder_source: facebook/wav2vec2-large-lv60
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
