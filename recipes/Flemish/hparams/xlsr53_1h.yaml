# Table 5b: fine-tuned on 1 shuffled hour.
base: xlsr53_0h.yaml
finetune_set: all
finetune_hours: 1.0
demo: {finetune_hours: 0.0051}
