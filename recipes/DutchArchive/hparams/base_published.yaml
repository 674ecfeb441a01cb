# Table 3: a published checkpoint is fine-tuned, with no more pre-training.
base: base.yaml
pretrain_updates: 0
demo:
    stand_in_updates: 300
