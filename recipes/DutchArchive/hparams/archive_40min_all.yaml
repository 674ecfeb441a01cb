# Table 3: the encoder of archive_40min.yaml, fine-tuned on all three corpora.
base: archive_40min.yaml
finetune_corpora: [mls, cv, cgn]
