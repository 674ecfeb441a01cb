# Table 2: Whisper medium with a tag between speakers.
base: base_whisper.yaml
encoder_source: openai/whisper-medium
tiny:
    encoder_source: null
