# Table 2: the encoder of sequential_40min.yaml, fine-tuned on Common Voice.
base: sequential_40min.yaml
finetune_corpora: [cv]
