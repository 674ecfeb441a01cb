# Table 3: the encoder of archive_40min.yaml, fine-tuned on CGN.
base: archive_40min.yaml
finetune_corpora: [cgn]
