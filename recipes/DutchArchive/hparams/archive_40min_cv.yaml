# Table 3: the encoder of archive_40min.yaml, fine-tuned on Common Voice.
base: archive_40min.yaml
finetune_corpora: [cv]
