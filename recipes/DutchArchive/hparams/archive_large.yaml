# Table 3: LARGE on the archive, from scratch.
base: archive_40min.yaml
architecture: large             # [paper]
pretrain_updates: 500000        # [paper]
device_batch_seconds: 100.0
tiny:
    architecture: tiny
    pretrain_updates: 3000
demo:
    pretrain_updates: 200
