# Table 3: the encoder of archive_5min.yaml, fine-tuned on all three corpora.
base: archive_5min.yaml
finetune_corpora: [mls, cv, cgn]
