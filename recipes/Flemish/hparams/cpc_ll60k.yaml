# Tables 2 to 4: Libri-Light's CPC. A tiny run pre-trains a stand-in.
base: base_cpc.yaml
encoder_source: checkpoints/60k_epoch4-d0f474de.pt
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
