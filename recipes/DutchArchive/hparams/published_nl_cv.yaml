# Table 3: the encoder of published_nl.yaml, fine-tuned on Common Voice.
base: published_nl.yaml
finetune_corpora: [cv]
