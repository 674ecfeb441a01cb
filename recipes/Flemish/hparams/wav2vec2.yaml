# Tables 3 and 4: BASE pre-trained on VL-train-other.
base: base.yaml
