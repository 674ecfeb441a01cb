# Table 3: BASE, Dutch VoxPopuli. A tiny run pre-trains a stand-in.
base: base.yaml
encoder_source: facebook/wav2vec2-base-nl-voxpopuli
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
