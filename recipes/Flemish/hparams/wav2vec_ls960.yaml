# Tables 2 to 4: fairseq's wav2vec large. A tiny run pre-trains a stand-in.
base: base_wav2vec.yaml
encoder_source: checkpoints/wav2vec_large.pt
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
