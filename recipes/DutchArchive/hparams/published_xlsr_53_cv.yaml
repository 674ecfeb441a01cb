# Table 3: the encoder of published_xlsr_53.yaml, fine-tuned on Common Voice.
base: published_xlsr_53.yaml
finetune_corpora: [cv]
