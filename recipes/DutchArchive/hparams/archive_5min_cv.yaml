# Table 3: the encoder of archive_5min.yaml, fine-tuned on Common Voice.
base: archive_5min.yaml
finetune_corpora: [cv]
