# Table 3: XLSR trained on no+sc.
base: base.yaml
train_sets: [sc, nosc]
demo:
    finetune_updates: 600
