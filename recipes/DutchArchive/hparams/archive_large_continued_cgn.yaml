# Table 3: the encoder of archive_large_continued.yaml, fine-tuned on CGN.
base: archive_large_continued.yaml
finetune_corpora: [cgn]
