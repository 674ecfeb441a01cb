# Table 3: the encoder of archive_large.yaml, fine-tuned on all three corpora.
base: archive_large.yaml
finetune_corpora: [mls, cv, cgn]
