# Table 3: the encoder of from_mls.yaml, fine-tuned on Common Voice.
base: from_mls.yaml
finetune_corpora: [cv]
