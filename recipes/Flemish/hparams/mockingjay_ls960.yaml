# Tables 2 and 3: s3prl's Mockingjay. A tiny run pre-trains a stand-in.
base: base_mockingjay.yaml
encoder_source: checkpoints/mockingjay_960hr.ckpt
pretrain_sets: []
tiny: {encoder_source: null, pretrain_sets: [other]}
