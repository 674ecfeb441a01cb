# Table 2: the encoder of w_pp_3s.yaml, fine-tuned on Common Voice.
base: w_pp_3s.yaml
finetune_corpora: [cv]
