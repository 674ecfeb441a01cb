# Table 3: the encoder of archive_large.yaml, fine-tuned on CGN.
base: archive_large.yaml
finetune_corpora: [cgn]
