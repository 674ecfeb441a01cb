# A published wav2vec 2.0 LARGE.
base: base.yaml
architecture: large
finetune_head_only_updates: 10000   # [fairseq]
finetune_time_mask: 0.5             # [fairseq]
tiny: {architecture: tiny, finetune_head_only_updates: 0, finetune_time_mask: 0.1}
