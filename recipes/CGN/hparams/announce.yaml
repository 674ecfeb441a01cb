# Tables 2 and 3: XLSR with a tag before each speaker, trained on sc.
base: base.yaml
target: announce
