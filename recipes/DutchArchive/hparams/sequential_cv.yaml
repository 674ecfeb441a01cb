# Table 2: the encoder of sequential.yaml, fine-tuned on Common Voice.
base: sequential.yaml
finetune_corpora: [cv]
