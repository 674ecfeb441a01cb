# Table 3: the encoder of archive_large.yaml, fine-tuned on Common Voice.
base: archive_large.yaml
finetune_corpora: [cv]
