# Table 5b: fine-tuned on 50 shuffled hours.
base: xlsr53_0h.yaml
finetune_set: all
finetune_hours: 50.0
demo: {finetune_hours: 0.01}
