# Table 3: the encoder of published_en.yaml, fine-tuned on Common Voice.
base: published_en.yaml
finetune_corpora: [cv]
