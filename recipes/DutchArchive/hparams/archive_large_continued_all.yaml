# Table 3: the encoder of archive_large_continued.yaml, fine-tuned on all three corpora.
base: archive_large_continued.yaml
finetune_corpora: [mls, cv, cgn]
