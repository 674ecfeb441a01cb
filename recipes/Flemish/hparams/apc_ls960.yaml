# Tables 2 to 4: s3prl's APC. A tiny run pre-trains a stand-in.
base: base_apc.yaml
encoder_source: checkpoints/apc_960hr.ckpt
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
