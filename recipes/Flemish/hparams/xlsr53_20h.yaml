# Table 5b: fine-tuned on 20 shuffled hours.
base: xlsr53_0h.yaml
finetune_set: all
finetune_hours: 20.0
demo: {finetune_hours: 0.007}
