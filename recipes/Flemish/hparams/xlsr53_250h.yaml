# Table 5b: fine-tuned on all that there is.
base: xlsr53_0h.yaml
finetune_set: all
