# Table 2: the encoder of w_pp_3s_40min.yaml, fine-tuned on Common Voice.
base: w_pp_3s_40min.yaml
finetune_corpora: [cv]
