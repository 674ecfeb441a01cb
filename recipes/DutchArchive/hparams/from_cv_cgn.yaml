# Table 3: the encoder of from_cv.yaml, fine-tuned on CGN.
base: from_cv.yaml
finetune_corpora: [cgn]
