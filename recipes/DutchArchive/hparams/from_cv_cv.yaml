# Table 3: the encoder of from_cv.yaml, fine-tuned on Common Voice.
base: from_cv.yaml
finetune_corpora: [cv]
