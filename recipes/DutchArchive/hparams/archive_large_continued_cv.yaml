# Table 3: the encoder of archive_large_continued.yaml, fine-tuned on Common Voice.
base: archive_large_continued.yaml
finetune_corpora: [cv]
