# Table 3: Whisper small trained on sc.
base: base_whisper.yaml
target: announce
